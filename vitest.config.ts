import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const source = (path: string): string => fileURLToPath(new URL(`src/${path}`, import.meta.url));

/** These need /proc, systemd, or a C library preloaded in place of /dev/i2c-N. */
const LINUX_ONLY =
  process.platform === "linux"
    ? []
    : [
        "test/{linux,exec,relay}/**",
        "test/cli/{terminal,i2c-tools,lock}*.test.ts",
        "test/install/unit.test.ts",
        "test/reservations/command.test.ts",
        "test/soak/**",
      ];

const ON_BMC = { fileParallelism: false, testTimeout: 300_000, hookTimeout: 900_000 };

export default defineConfig({
  resolve: { alias: [{ find: /^busway$/, replacement: source("client/index.ts") }] },
  test: {
    testTimeout: 60_000,
    hookTimeout: 60_000,
    env: { BUSWAY_SERVER: "", BUSWAY_TOKEN: "", BUSWAY_HOLD: "", BUSWAY_RESERVATION: "" },
    projects: [
      {
        extends: true,
        test: {
          name: "default",
          // Much of the time goes in waiting for other processes, so even two cores are worth two workers.
          maxWorkers: Math.max(2, availableParallelism() - 1),
          include: ["test/**/*.test.ts"],
          exclude: ["test/bmc/**", "test/containers/**", ...LINUX_ONLY],
        },
      },
      { extends: true, test: { ...ON_BMC, name: "bmc", include: ["test/bmc/*.test.ts"] } },
      {
        extends: true,
        test: {
          ...ON_BMC,
          name: "bmc-relay",
          include: ["test/bmc/**/*.test.ts"],
          // It boots nothing.
          exclude: ["test/bmc/import.test.ts"],
          env: { BMC_THROUGH_RELAY: "yes" },
        },
      },
      {
        extends: true,
        test: {
          name: "containers",
          include: ["test/containers/*.test.ts"],
          globalSetup: "test/rigs/containers/image.ts",
          // The reaper's image would have to be pulled. Each test removes what it started.
          env: { TESTCONTAINERS_RYUK_DISABLED: "true" },
          fileParallelism: false,
          testTimeout: 120_000,
        },
      },
    ],
  },
});
