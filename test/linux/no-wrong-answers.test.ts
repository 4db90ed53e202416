import { readFileSync } from "node:fs";
import { join } from "node:path";
import { type Client, connect } from "busway";
import { expect, onTestFinished, test } from "vitest";
import { buildDynamicRelay } from "../../scripts/relay.js";
import { parseWireLog, wireBoard, wireEnv, wireSensors } from "../rigs/wire/wire.js";
import { scratch, scratchFile, serve } from "../support/process.js";
import { seeded } from "../support/random.js";

const CLIENTS = 16;
const OPERATIONS = 10_000;
const PAGE = 0x00;
const READ_VOUT = 0x8b;
/** The regulator's VOUT_MODE has an exponent of -9. */
const STEPS_PER_VOLT = 512;

test.for(["locally", "through a relay"])(
  "%s, 16 clients get no wrong value in 10,000 operations, with muxes that start open and glitch",
  {
    timeout: 180_000,
  },
  async (way) => {
    const log = join(scratch(), "wire.log");
    const relay = way === "locally" ? [] : ["--relay", await buildDynamicRelay()];
    const server = await serve(
      ["--board", scratchFile("board.json", wireBoard()), ...relay],
      wireEnv({ log, muxStart: 0xff, glitch: 7 }),
    );
    const sensors = wireSensors();
    const wrong: string[] = [];
    let answered = 0;
    const check = (what: string, value: number, truth: number) => {
      answered++;
      if (value !== truth) wrong.push(`${what} read ${value}, not ${truth}`);
    };

    const work = async (client: Client, random: (below: number) => number) => {
      for (let done = 0; done < OPERATIONS / CLIENTS; done++) {
        if (random(4) === 0) {
          const page = random(4);
          await client.withLock("regulator", async (hold) => {
            await hold.device("regulator").writeByte(PAGE, page);
            check(`page ${page}`, (await hold.device("regulator").readWord(READ_VOUT)) / STEPS_PER_VOLT, page + 1);
          });
        } else {
          const { path, celsius } = sensors[random(sensors.length)];
          const bytes = await client.device(path).transfer({ write: [0], read: 2 });
          check(path, Buffer.from(bytes).readInt16BE() / 256, celsius);
        }
      }
    };
    await Promise.all(
      Array.from({ length: CLIENTS }, async (_, index) => {
        const client = await connect(server.address);
        onTestFinished(() => client.close());
        await work(client, seeded(index + 1));
      }),
    );
    server.child.kill("SIGTERM");
    expect(await server.exited).toMatchObject({ status: 0 });

    expect(wrong).toEqual([]);
    expect(answered).toBe(OPERATIONS);
    const transfers = parseWireLog(readFileSync(log, "utf8"));
    expect(transfers.filter(({ outcome }) => outcome === "COLLISION")).toEqual([]);
    const glitches = transfers.filter(({ outcome, messages }) => outcome === "nack" && /^w1@7[23]/.test(messages[0]));
    expect(glitches.length).toBeGreaterThan(500);
  },
);
