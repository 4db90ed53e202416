// The tests compare busway with other programs. This installs those that are missing, where apt can.
import { spawnSync } from "node:child_process";

/** Each Debian package, and a command that succeeds if it is there. */
const TOOLS = {
  "build-essential": "command -v cc && command -v g++ && command -v make",
  "libc6-dev": "cc -print-file-name=libc.a | grep -q /",
  python3: "command -v python3",
  "python3-pytest": "/usr/bin/python3 -c 'import pytest'",
  "python3-smbus2": "/usr/bin/python3 -c 'import smbus2'",
  "freeipmi-tools": "command -v ipmi-fru",
  openssl: "command -v openssl",
  prometheus: "command -v prometheus && command -v promtool",
  "python3-grpc-tools": "/usr/bin/python3 -c 'import grpc_tools.protoc'",
  "python3-grpcio": "/usr/bin/python3 -c 'import grpc'",
  tshark: "command -v tshark",
  "i2c-tools": "command -v i2cget && command -v decode-dimms",
  "device-tree-compiler": "command -v dtc",
  bsdextrautils: "command -v hexdump",
  xxd: "command -v xxd",
  chromium: "command -v chromium",
  git: "command -v git",
  graphviz: "command -v dot",
  systemd: "command -v systemd-analyze",
  zsh: "command -v zsh",
  clang: "command -v clang",
  "libclang-rt-dev": 'ls "$(clang -print-resource-dir)"/lib/*/libclang_rt.fuzzer*',
  "gcc-arm-linux-gnueabi": "command -v arm-linux-gnueabi-gcc",
  "qemu-user": "command -v qemu-arm",
};

/** @type {(command: string, stdio?: "ignore" | "inherit") => boolean} */
const succeeds = (command, stdio = "ignore") =>
  spawnSync("sh", ["-c", `PATH=$PATH:/usr/sbin:/sbin; ${command}`], { stdio }).status === 0;

const missing = Object.entries(TOOLS).flatMap(([name, probe]) => (succeeds(probe) ? [] : name));
if (missing.length > 0) {
  const apt = `${process.getuid?.() === 0 ? "" : "sudo "}env DEBIAN_FRONTEND=noninteractive apt-get -qq`;
  console.error(`The tests need these packages: ${missing.join(" ")}`);
  if (!succeeds(`${apt} update && ${apt} install -y --no-install-recommends ${missing.join(" ")}`, "inherit")) {
    console.error("They could not be installed with apt. Install them, and run the tests again.");
    process.exit(1);
  }
}
