import { flag } from "../../../../common/schema.js";
import { STILL } from "../drift.js";
import { defineModel } from "../model.js";
import { celsius } from "./lm75.js";
import { MEMORY_STATE, MemoryCells } from "./memory.js";
import { ddr5Registers, setDdr5Temperature } from "./temperature.js";

export const at24 = defineModel({
  // Kilobits and page size.
  parts: {
    at24c01: [1, 8],
    at24c02: [2, 8],
    at24c04: [4, 16],
    at24c08: [8, 16],
    at24c16: [16, 16],
    at24c32: [32, 32],
    at24c64: [64, 32],
    at24c128: [128, 64],
    at24c256: [256, 64],
    at24c512: [512, 128],
    at24c1024: [1024, 256],
    at24c2048: [2048, 256],
  } as const,
  state: MEMORY_STATE,
  make([kilobits, page], { address, settings }, state) {
    const size = kilobits * 128;
    const memory = new MemoryCells(size, Number(settings["page-size"] ?? page), state);
    const offsetBytes = kilobits > 16 ? 2 : 1;
    const addresses = Math.ceil(size / 256 ** offsetBytes);
    let offset = 0;
    let awaited = 0;
    return {
      start(heard, reading) {
        if (heard < address || heard >= address + addresses || memory.busy) return false;
        memory.abandon();
        offset = heard - address;
        awaited = reading ? 0 : offsetBytes;
        return true;
      },
      write(byte) {
        if (awaited === 0) return memory.write(byte);
        offset = offset * 256 + byte;
        if (--awaited === 0) memory.offset = offset % size;
        return true;
      },
      read: () => memory.read(),
      stop: () => memory.commit(),
    };
  },
});

export const ee1004 = defineModel({
  parts: { ee1004: {}, at30tse004a: {} },
  state: { ...MEMORY_STATE, "page-nack": flag("Switch pages, but refuse the data byte, as some modules do.") },
  make(_, { address, settings }, state) {
    const memory = new MemoryCells(512, Number(settings["page-size"] ?? 16), state);
    let page = 0;
    let expecting: "offset" | "data" | "nothing" = "nothing";
    return {
      start(heard, reading) {
        if (memory.busy) return false;
        memory.abandon();
        expecting = heard === address ? "offset" : "nothing";
        if (heard !== 0x36 && heard !== 0x37) return heard === address;
        // A read of 0x36 asks for the page: it is acknowledged on page 0 only.
        if (reading) return heard === 0x36 && page === 0;
        page = heard - 0x36;
        memory.offset = page * 256 + (memory.offset % 256);
        return true;
      },
      write(byte) {
        if (expecting === "data") return memory.write(byte);
        if (expecting === "offset") {
          memory.offset = page * 256 + byte;
          expecting = "data";
        }
        return expecting !== "nothing" || !state["page-nack"];
      },
      read: () => (expecting === "nothing" ? 0xff : memory.read(256)),
      stop: () => memory.commit(),
    };
  },
});

export const spd5118 = defineModel({
  parts: { spd5118: {} },
  state: { ...MEMORY_STATE, celsius: celsius() },
  make(_, { address, settings, drift = STILL }, state) {
    const memory = new MemoryCells(1024, Number(settings["page-size"] ?? 16), state);
    const registers = ddr5Registers(0x5118);
    // Its capabilities: it is a hub, and has a sensor.
    registers[0x05] = 0x03;
    let pointer: number | undefined = 0;
    return {
      start(heard, reading) {
        if (heard !== address) return false;
        memory.abandon();
        if (reading) setDdr5Temperature(registers, drift("temperature", state.celsius));
        else pointer = undefined;
        return true;
      },
      write(byte) {
        if (pointer === undefined) {
          // In its write cycle the hub still answers, but not for its memory.
          if (byte & 0x80 && memory.busy) return false;
          pointer = byte;
          memory.offset = ((registers[0x0b] ?? 0) & 7) * 128 + (byte & 0x7f);
        } else if (pointer & 0x80) return memory.write(byte);
        else if (pointer++ >= 0x0b && pointer <= 0x30) registers[pointer - 1] = byte;
        return true;
      },
      read() {
        pointer ??= 0;
        return pointer & 0x80 ? memory.read() : (registers[pointer++] ?? 0);
      },
      stop: () => memory.commit(),
    };
  },
});
