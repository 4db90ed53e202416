import type { Client } from "busway";

/** Each reading's value, or else its error's reason and message. */
export async function valuesOf(client: Client, path: string): Promise<Record<string, number | string>> {
  const readings = await client.readSensors(path);
  return Object.fromEntries(
    readings.map(({ name, value, error }) => [name, error ? `${error.reason}: ${error.message}` : value]),
  );
}
