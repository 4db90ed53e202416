import { Health } from "../../../gen/grpc/health/v1/health_pb.js";
import type { Implementation } from "../transport/call.js";
import { adapter } from "./adapter.js";
import { address } from "./address.js";
import { boardHealth } from "./board-health.js";
import { controller } from "./controller.js";
import { dpio } from "./dpio.js";
import { driver } from "./driver.js";
import { eeprom } from "./eeprom.js";
import { gpio } from "./gpio.js";
import { health } from "./health.js";
import { info } from "./info.js";
import { inventory } from "./inventory.js";
import { io } from "./io.js";
import { lock } from "./lock.js";
import { pmbus } from "./pmbus.js";
import { reflection } from "./reflection.js";
import { reservation } from "./reservation.js";
import { sensor } from "./sensor.js";
import { trace } from "./trace.js";
import { tree } from "./tree.js";

export const API: readonly Implementation[] = [
  adapter,
  address,
  boardHealth,
  controller,
  dpio,
  driver,
  eeprom,
  gpio,
  info,
  inventory,
  io,
  lock,
  reservation,
  pmbus,
  sensor,
  trace,
  tree,
];

const described = API.map(({ service }) => service);

export const STANDARD: readonly Implementation[] = [health(described), reflection([...described, Health])];
