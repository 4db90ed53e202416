/**
 * The floor: the least that any server on grpc-js and the addon can do. Its lists are made before it listens, and have
 * the ioctls of local.c. It has no protobuf, tree, lock or access check, and serves one request at a time.
 */
import { openSync } from "node:fs";
import { Server, ServerCredentials, type ServerDuplexStream } from "@grpc/grpc-js";
import { type Addon, loadAddon } from "../../src/server/backends/linux/addon.js";
import { MESSAGE_FLAG } from "../../src/server/backends/linux/i2c/i2c-dev.js";
import { NativeList } from "../../src/server/backends/linux/i2c/native-list.js";
import { type KernelRequest, OWN_BUS } from "../../src/server/backends/linux/i2c/runner.js";
import { BUSES, FLOOR_JOB, FLOOR_METHOD } from "./protocol.js";

/** Writes one byte, and then reads some, if any are asked for. */
function exchange(address: number, byte: number, readBytes = 0): KernelRequest {
  const messages = [{ address, flags: 0, length: 1, data: Uint8Array.of(byte) }];
  if (readBytes > 0) messages.push({ address, flags: MESSAGE_FLAG.RD, length: readBytes, data: new Uint8Array() });
  const ioctl = { kind: "rdwr", messages } as const;
  return { bus: OWN_BUS, addresses: [], force: false, ioctl, bufferBytes: 1 + readBytes, readBytes };
}

const WORD = [exchange(0x60, 0x88, 2)];
const SWEEP = [0x72, 0x73].flatMap((mux) => [
  ...[0, 1, 2, 3, 4, 5, 6, 7].flatMap((port) => [
    exchange(mux, 1 << port),
    ...[0x48, 0x49, 0x4a, 0x4b].map((sensor) => exchange(sensor, 0, 2)),
  ]),
  exchange(mux, 0),
]);

interface ReadyList {
  start(): void;
  /** Stops short at a transfer that failed, so that the client finds the answer wrong. */
  reads(): Uint8Array[];
}

function openController(addon: Addon, bus: number, onDone: () => void): Record<"word" | "sweep", ReadyList> {
  const handle = addon.open(openSync(`/dev/i2c-${bus}`, "r+"), onDone);
  if (typeof handle === "number") throw new Error(`the addon cannot take bus ${bus}: errno ${handle}`);
  const ready = (requests: readonly KernelRequest[]): ReadyList => {
    const list = new NativeList(NativeList.bytesFor(requests));
    list.write(requests);
    return {
      start() {
        const errno = handle.start(list.memory, requests.length, false);
        if (errno !== 0) throw new Error(`the addon cannot start a list: errno ${errno}`);
      },
      reads: () => list.read(requests).reads,
    };
  };
  return { word: ready(WORD), sweep: ready(SWEEP) };
}

function floorHandler(addon: Addon): (call: ServerDuplexStream<Buffer, Buffer>) => void {
  let caller: ServerDuplexStream<Buffer, Buffer> | undefined;
  let lists: readonly ReadyList[] = [];
  let running = 0;
  const onDone = (): void => {
    if (--running === 0) caller?.write(Buffer.concat(lists.flatMap((list) => list.reads())));
  };
  const controllers = BUSES.map((bus) => openController(addon, bus, onDone));
  const sweeps = controllers.map(({ sweep }) => sweep);
  const jobs = new Map<number | undefined, ReadyList[]>([
    [FLOOR_JOB.word, controllers.slice(0, 1).map(({ word }) => word)],
    [FLOOR_JOB.sweep, sweeps.slice(0, 1)],
    [FLOOR_JOB.sweepAll, sweeps],
  ]);
  return (call) => {
    caller = call;
    call.on("end", () => call.end());
    call.on("data", (request: Buffer) => {
      lists = jobs.get(request[0]) ?? [];
      running = lists.length;
      for (const list of lists) list.start();
    });
  };
}

const addon = loadAddon();
if (!addon) throw new Error("the floor needs the addon");
const server = new Server({ "grpc.enable_channelz": 0 });
server.addService({ run: FLOOR_METHOD }, { run: floorHandler(addon) });
server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (error, port) => {
  if (error) throw error;
  console.log(`listening on 127.0.0.1:${port}`);
});
