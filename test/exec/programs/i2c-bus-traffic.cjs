// Uses the i2c-bus package on the modelled wire's bus 1, from libuv's threads and from the main one, and prints each result.
const i2c = require("i2c-bus");

async function main() {
  const bus = await i2c.openPromisified(1);
  const show = async (name, ...args) =>
    console.log(name, JSON.stringify(await bus[name](...args).catch(({ errno }) => ({ errno }))));
  await show("i2cFuncs");
  await show("scan");
  for (const address of [0x60, 0x33]) {
    await show("writeQuick", address, 0);
    await show("sendByte", address, 0x03);
    await show("receiveByte", address);
    await show("writeByte", address, 0x00, 1);
    await show("readByte", address, 0x00);
    await show("readWord", address, 0x8b);
    await show("writeWord", address, 0x21, 0x1234);
    await show("readI2cBlock", address, 0x99, 5, Buffer.alloc(5));
    await show("writeI2cBlock", address, 0x9a, 2, Buffer.of(1, 2));
  }
  for (const address of [0x54, 0x33]) {
    await show("i2cWrite", address, 2, Buffer.of(0, 8));
    await show("i2cRead", address, 4, Buffer.alloc(4));
  }
  await show("sendByte", 0x72, 0x04);
  console.log(bus.bus().readWordSync(0x48, 0));
  await bus.close();
}

void main();
