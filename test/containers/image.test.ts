import { expect, test } from "vitest";
import { fromImage, launch } from "../rigs/containers/rack.js";

test("the image serves as a user of its own, with the command, its native parts and flock", async () => {
  const serve = ["serve", "--simulate", "--state-dir", "/var/lib/busway"];
  const { started } = await launch(fromImage().withNetworkMode("none").withCommand(serve), /listening on/);
  const node = (script: string) => started.exec(["node", "-e", script], { workingDir: "/opt/busway" });

  expect(await started.exec(["busway", "tree"])).toMatchObject({ exitCode: 0, output: expect.stringMatching(/i2c1/) });
  expect((await node("console.log(os.userInfo().username)")).output.trim()).toBe("busway");
  expect(await node("require('koffi'); require('i2c-bus')")).toMatchObject({ exitCode: 0, output: "" });
  expect((await started.exec(["flock", "-n", "/var/lib/busway", "env"])).exitCode).toBe(1);
});
