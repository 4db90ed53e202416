/** Small device trees, compiled by dtc. */
import { execFileSync } from "node:child_process";
import { parseText } from "../../src/common/document.js";
import { importDeviceTree } from "../../src/server/board/devicetree/import.js";
import { toYaml } from "../../src/server/board/devicetree/to-yaml.js";
import { loadBoard } from "../../src/server/board/load.js";

export function compile(body: string): Buffer {
  return execFileSync("dtc", ["-q", "-I", "dts", "-O", "dtb"], { input: `/dts-v1/; / { ${body} };` });
}

export const node = (name: string, compatible: string, reg: number, rest = "") =>
  `${name}@${(reg & 0xfff).toString(16)} { compatible = "${compatible}"; reg = <${reg}>; ${rest} };`;

export const channel = (reg: number, rest = "") => `i2c@${reg} { reg = <${reg}>; ${rest} };`;

/** A SoC with `gpio`, and with `bus` as i2c1. */
export const soc = (onBus: string, beside = "", onGpio = "") =>
  compile(`
    aliases { i2c1 = &bus; };
    gpio: gpio@1e780000 { compatible = "aspeed,ast2600-gpio"; gpio-controller; #gpio-cells = <2>; ngpios = <16>; ${onGpio} };
    bus: i2c-bus@80 { compatible = "aspeed,ast2600-i2c-bus"; ${onBus} };
    ${beside}`);

/** Imports a blob, and proves that its YAML loads and says the same as its JSON. */
export async function imported(blob: Buffer) {
  const { board, warnings } = await importDeviceTree("test.dtb", blob);
  const texts = warnings.map(({ text }) => text);
  const yaml = toYaml(board, texts);
  const document = await parseText("test.yaml", yaml);
  await (await loadBoard(document, { simulate: true, warn() {} })).close();
  if (JSON.stringify(document.value) !== JSON.stringify(board)) throw new Error(`the YAML differs:\n${yaml}`);
  return { ...board, paths: Object.keys(board.devices), warnings: texts, yaml };
}
