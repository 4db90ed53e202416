/** The boards that the benchmark serves. */
import { wireBoard } from "../test/rigs/wire/wire.js";
import { BUSES } from "./floor/protocol.js";

export interface Board {
  readonly version: 1;
  readonly controllers: Record<string, object>;
  readonly devices: Record<string, string | object>;
}

/** The modelled wire's board, with the regulator as a plain device, so that a sweep is the 64 sensors of local.c. */
export function rackBoard(controllerKeys: object = {}): Board {
  const board: Board = wireBoard(BUSES);
  for (const bus of BUSES) {
    board.devices[`i2c${bus}/0/0x60`] = { part: "regulator" };
    board.controllers[`i2c${bus}`] = { linux: bus, ...controllerKeys };
  }
  return board;
}

function muxWithSensors(path: string): [path: string, part: string][] {
  const sensors = [0, 1, 2, 3, 4, 5, 6, 7].flatMap((port) =>
    ["0x48", "0x49", "0x4a", "0x4b", "0x4c", "0x4d"].map((address) => `${path}/${port}/${address}`),
  );
  return [[path, "pca9548"], ...sensors.map((sensor): [string, string] => [sensor, "lm75"])];
}

/** Sensors behind muxes, as many as make `count` devices, spread over the controllers. */
export function boardWith(count: number): Board {
  const devices = [0, 1, 2, 3, 4, 5, 6, 7].flatMap((mux) =>
    BUSES.flatMap((bus) => muxWithSensors(`i2c${bus}/0/0x7${mux}`)),
  );
  return {
    version: 1,
    controllers: Object.fromEntries(BUSES.map((bus) => [`i2c${bus}`, { linux: bus }])),
    devices: Object.fromEntries(devices.slice(0, count)),
  };
}
