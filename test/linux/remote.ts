/** Drives the Linux backend in a child process, since the wire has to be preloaded. It ends with the test. */

import { fork } from "node:child_process";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import type { SharedWire } from "../rigs/wire/shared.js";
import { ROOT } from "../support/process.js";
import type { Calls } from "./child.js";

/** The ways to the ioctls, each with the addons that must fail to load for it to be chosen. */
export const WAYS = { addon: [], koffi: [], "i2c-bus": ["koffi.node"], nothing: ["koffi.node", "i2c.node"] };
export type Way = keyof typeof WAYS;

export interface Remote {
  call<Name extends keyof Calls>(
    name: Name,
    ...args: Parameters<Calls[Name]>
  ): Promise<Awaited<ReturnType<Calls[Name]>>>;
  /** Every transfer so far, as `BUS OUTCOME MESSAGES`. */
  traffic(): string[];
}

export const ADDON = join(ROOT, `dist/server/backends/linux/i2c-runner-${process.arch}.node`);

interface Answer {
  readonly id: number;
  readonly value?: unknown;
  readonly error?: { readonly message: string };
}

/** @param relay A command that starts a relay, which then makes the system calls. */
export function startRemote(wire: SharedWire, way: Way, relay?: string): Remote {
  const child = fork(new URL("child.ts", import.meta.url), WAYS[way], {
    execArgv: ["--import", "tsx"],
    env: { ...wire.env, BUSWAY_ADDON: way === "addon" ? ADDON : "off", TEST_RELAY: relay },
    serialization: "advanced",
  });
  const exited = new Promise((resolve) => child.on("exit", resolve));
  onTestFinished(async () => {
    child.kill();
    await exited;
  });

  const waiting = new Map<number, (answer: Answer) => void>();
  child.on("message", (answer: Answer) => waiting.get(answer.id)?.(answer));
  return {
    call: (name, ...args) =>
      new Promise((resolve, reject) => {
        const id = waiting.size;
        waiting.set(id, ({ value, error }) =>
          error ? reject(Object.assign(new Error(), error)) : resolve(value as never),
        );
        void exited.then(() => reject(new Error(`the child exited during ${name}`)));
        child.send({ id, name, args });
      }),
    traffic: () => wire.transfers().map(({ bus, outcome, messages }) => [bus, outcome, ...messages].join(" ")),
  };
}
