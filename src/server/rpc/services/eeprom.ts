import { EepromService } from "../../../gen/busway/v1/eeprom_pb.js";
import { memoryOf } from "../../devices/eeprom.js";
import { resolveDevice } from "../../i2c/tree/resolve.js";
import { implement } from "../transport/call.js";

export const eeprom = implement(EepromService, {
  async readEeprom({ path, offset, length }, call, replies) {
    const device = resolveDevice(call.policy, path);
    const total = length ?? Math.max(0, memoryOf(device).size - offset);
    const data = await call.board.eeproms.read(call, device, offset, total, (done) => replies.send({ done, total }));
    replies.send({ done: total, total, data });
  },

  writeEeprom: ({ path, offset, data }, call, replies) =>
    call.board.eeproms.write(call, resolveDevice(call.policy, path), offset, data, (done) =>
      replies.send({ done, total: data.length }),
    ),
});
