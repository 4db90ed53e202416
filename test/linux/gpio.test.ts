import { endianness } from "node:os";
import { describe, expect, onTestFinished, test } from "vitest";
import { ERRNO } from "../../src/server/backends/linux/errno.js";
import { openLinuxGpio } from "../../src/server/backends/linux/gpio/provider.js";
import { LOCAL_MACHINE } from "../../src/server/backends/linux/local/machine.js";
import type { GpioKernel } from "../../src/server/backends/linux/machine.js";
import type { Edge } from "../../src/server/gpio/provider.js";

const LE = endianness() === "LE";
const [USED, INPUT, OUTPUT, EDGES] = [0x01, 0x04, 0x08, 0x30];

/** A line as the kernel and the hardware have it. */
class ModelLine {
  name = "";
  consumer: string | undefined;
  /** Given to another function by the pin controller. */
  muxed = false;
  hasInterrupt = true;
  inputOnly = false;
  driven: boolean | undefined;
  outside = false;
  edgeFlags = 0;
  sequence = 0;
  capacity = 0;
  queue: { high: boolean; sequence: number; ns: bigint }[] = [];
  wake: (() => void) | undefined;
  /** Every configuration that reached the hardware. */
  readonly history: string[] = [];

  get high(): boolean {
    return this.driven ?? this.outside;
  }

  /** Moves the pin from outside, without giving the provider a chance to read. */
  move(high: boolean, ns = process.hrtime.bigint()): void {
    this.outside = high;
    if (!this.edgeFlags) return;
    this.sequence = (this.sequence + 1) >>> 0;
    this.queue = [...this.queue, { high, sequence: this.sequence, ns }].slice(-this.capacity);
  }

  edge(high: boolean, ns?: bigint): void {
    this.move(high, ns);
    this.wake?.();
  }

  configure(config: DataView): number {
    const flags = Number(config.getBigUint64(0, LE));
    this.edgeFlags = flags & EDGES;
    if (flags & OUTPUT) {
      if (this.inputOnly) return -524;
      const hasValue = config.getUint32(8, LE) === 1 && config.getUint32(32, LE) === 2;
      this.driven = hasValue && (config.getBigUint64(40, LE) & config.getBigUint64(48, LE)) === 1n;
      this.history.push(this.driven ? "high" : "low");
    } else if (flags & INPUT) {
      this.driven = undefined;
      this.history.push("input");
    }
    return this.edgeFlags && !this.hasInterrupt ? -ERRNO.ENXIO : 0;
  }
}

/** The v2 ioctls, with numbers and offsets of its own. Every chip has the same lines. */
class ModelKernel implements GpioKernel {
  readonly line = new ModelLine();
  readonly lines = [this.line, Object.assign(new ModelLine(), { name: "RESET_N" })];
  readonly fds = new Map<number, string | ModelLine>();
  forbidden = false;
  gone = false;
  hasV2 = true;
  /** Runs once, after the next reading of a level has been taken. */
  afterRead: (() => void) | undefined;
  private nextFd = 3;

  constructor(readonly labels = ["soc.gpio"]) {}

  get machine() {
    return { ...LOCAL_MACHINE, gpio: async () => this, gpioChips: async () => [...this.labels.keys()] };
  }

  async open(chip: number) {
    const label = this.labels[chip];
    if (label === undefined) return -ERRNO.ENOENT;
    return this.forbidden ? -ERRNO.EACCES : this.allocate(label);
  }

  async close(fd: number) {
    const line = this.fds.get(fd);
    expect(this.fds.delete(fd)).toBe(true);
    if (!(line instanceof ModelLine)) return;
    expect(line.wake).toBeUndefined();
    Object.assign(line, { consumer: undefined, edgeFlags: 0, sequence: 0, queue: [] });
  }

  private info(fd: number, request: number, memory: ArrayBuffer) {
    if (this.gone) return -ERRNO.ENODEV;
    const [view, bytes] = [new DataView(memory), Buffer.from(memory)];
    if (request === 0x8044b401) {
      bytes.write(String(this.fds.get(fd)), 32);
      view.setUint32(64, this.lines.length, LE);
      return 0;
    }
    const line = this.lines[view.getUint32(64, LE)];
    if (!line || !this.hasV2) return -ERRNO.EINVAL;
    bytes.write(line.name, 0);
    bytes.write(line.consumer ?? "", 32);
    const used = line.muxed || line.consumer !== undefined ? USED : 0;
    view.setBigUint64(72, BigInt(used | (line.driven === undefined ? INPUT : OUTPUT)), LE);
    return 0;
  }

  async ioctl(fd: number, request: number, memory: ArrayBuffer) {
    if (request === 0x8044b401 || request === 0xc100b405) return this.info(fd, request, memory);
    await new Promise(setImmediate);
    if (this.gone) return -ERRNO.ENODEV;
    const view = new DataView(memory);
    if (request === 0xc250b407) return this.request(memory);
    const line = this.lineOf(fd);
    if (request === 0xc110b40d) return line.configure(view);
    expect(request).toBe(0xc010b40e);
    view.setBigUint64(0, BigInt(line.high) & view.getBigUint64(8, LE), LE);
    this.afterRead?.();
    this.afterRead = undefined;
    return 0;
  }

  watch(fd: number, onReadable: () => void) {
    const line = this.lineOf(fd);
    line.wake = onReadable;
    return () => {
      line.wake = undefined;
    };
  }

  readSync(fd: number, into: ArrayBuffer) {
    const line = this.lineOf(fd);
    expect(line.wake, "a read would have blocked").toBeDefined();
    if (this.gone) return -ERRNO.ENODEV;
    const events = line.queue.splice(0, into.byteLength / 48);
    for (const [index, { high, sequence, ns }] of events.entries()) {
      const view = new DataView(into, index * 48);
      view.setBigUint64(0, ns, LE);
      view.setUint32(8, high ? 1 : 2, LE);
      view.setUint32(20, sequence, LE);
    }
    return events.length * 48 || -ERRNO.EAGAIN;
  }

  private request(memory: ArrayBuffer): number {
    const view = new DataView(memory);
    const line = this.lines[view.getUint32(0, LE)];
    if (!line || line.muxed || view.getUint32(560, LE) !== 1) return -ERRNO.EINVAL;
    if (line.consumer !== undefined) return -ERRNO.EBUSY;
    line.consumer = Buffer.from(memory, 256, 32).toString().replaceAll("\0", "");
    line.capacity = view.getUint32(564, LE) || 16;
    view.setInt32(588, this.allocate(line), LE);
    return line.configure(new DataView(memory, 288));
  }

  private allocate(what: string | ModelLine): number {
    this.fds.set(this.nextFd, what);
    return this.nextFd++;
  }

  private lineOf(fd: number): ModelLine {
    const line = this.fds.get(fd);
    if (line instanceof ModelLine) return line;
    throw new Error(`${fd} is not an open request`);
  }
}

async function rig(state: Partial<ModelLine> = {}) {
  const kernel = new ModelKernel();
  const line = Object.assign(kernel.line, state);
  const gpio = await openLinuxGpio(kernel.machine, 0);
  onTestFinished(async () => {
    await gpio.close();
    expect([...kernel.fds]).toEqual([]);
  });
  const listen = async () => {
    const [edges, failures]: [Edge[], unknown[]] = [[], []];
    const stop = await gpio.listen(
      0,
      (edge) => edges.push(edge),
      (error) => failures.push(error),
    );
    return { edges, failures, stop, levels: () => edges.map(({ level }) => level) };
  };
  return {
    kernel,
    line,
    gpio,
    listen,
    set: (output: string) => gpio.pins.apply(0, { output }),
    values: async () => (await gpio.pins.attributes(0)).map(({ name, value }) => `${name}=${value}`).join(" "),
    /** Waits its turn behind whatever is being let go. */
    settled: () => gpio.pins.input(1).catch(() => {}),
  };
}

const refusal = (reason: string, words: RegExp) => ({ reason, message: expect.stringMatching(words) });

describe("opening", () => {
  test("a chip is found by its label, and its unnamed lines are named by number", async () => {
    const kernel = new ModelKernel(["other", "soc.gpio"]);
    const gpio = await openLinuxGpio(kernel.machine, "soc.gpio");
    expect(gpio).toMatchObject({ description: "/dev/gpiochip1 (soc.gpio)", pinNames: ["line0", "RESET_N"] });
    expect([...kernel.fds.values()]).toEqual(["soc.gpio"]);
  });

  test.each([
    ["a missing number", 7, {}, /gpiochip7 \(ENOENT\).*"soc.gpio".*"twin"/],
    ["a missing label", "nope", {}, /label "nope".*"soc.gpio".*"twin"/],
    ["a label that two chips have", "twin", {}, /2 GPIO chips.*by number.*gpiochip1.*gpiochip2/],
    ["a forbidden number", 0, { forbidden: true }, /EACCES.*"gpio" group/],
    ["a forbidden label", "soc.gpio", { forbidden: true }, /"gpio" group.*EACCES/],
    ["an old kernel", 0, { hasV2: false }, /Linux 5\.10/],
  ])("%s is explained, and leaves nothing open", async (_, chip, state, words) => {
    const kernel = Object.assign(new ModelKernel(["soc.gpio", "twin", "twin"]), state);
    await expect(openLinuxGpio(kernel.machine, chip)).rejects.toMatchObject(refusal("CONTROLLER_UNAVAILABLE", words));
    expect(kernel.fds.size).toBe(0);
  });
});

describe("pins", () => {
  test("looking reads afresh, changes nothing and keeps nothing", async () => {
    const { line, gpio, values } = await rig({ driven: true });
    expect(await values()).toBe("input=high output=high");
    line.driven = undefined;
    expect(await values()).toBe("input=low output=disabled");
    line.outside = true;
    expect(await gpio.pins.input(0)).toBe("high");
    expect(line).toMatchObject({ history: [], consumer: undefined });
  });

  test.each([
    [{ consumer: "power\nbutton" }, /line 0 of \/dev\/gpiochip0 is in use by "power[^\n]+button"/],
    [{ muxed: true }, /in use by the kernel/],
  ])("a line that is taken (%o) is refused, naming its owner", async (state, words) => {
    const { line, gpio, set, values, listen } = await rig(state);
    for (const call of [values, listen, () => set("low"), () => gpio.retain(0), () => gpio.pins.input(0)]) {
      await expect(call()).rejects.toMatchObject(refusal("KERNEL_OWNED", words));
    }
    expect(line.history).toEqual([]);
  });

  test("an output gets its level with its direction, and is kept until it is disabled", async () => {
    const { line, set, values } = await rig();
    await set("high");
    expect(await values()).toBe("input=high output=high");
    expect(line).toMatchObject({ history: ["high"], consumer: "busway" });
    await set("disabled");
    expect(line).toMatchObject({ history: ["high", "input"], consumer: undefined });
  });

  test("calls that overlap take effect in order", async () => {
    const { line, set, values } = await rig();
    const [, , seen] = await Promise.all([set("high"), set("low"), values(), set("disabled"), set("high")]);
    expect(seen).toBe("input=low output=low");
    expect(line.history).toEqual(["high", "low", "input", "high"]);
  });

  test("a line that cannot be driven is let go", async () => {
    const { line, set } = await rig({ inputOnly: true });
    await expect(set("low")).rejects.toMatchObject({ reason: "UNSUPPORTED" });
    expect(line).toMatchObject({ history: [], consumer: undefined });
  });

  test("a line is kept, unchanged, until its last retainer lets go", async () => {
    const { line, gpio, settled } = await rig({ driven: true });
    const [first, second] = [await gpio.retain(0), await gpio.retain(0)];
    first();
    first();
    await settled();
    expect(line.consumer).toBe("busway");
    second();
    await settled();
    expect(line).toMatchObject({ history: [], consumer: undefined });
  });

  test("closing frees every descriptor, moves no pin and refuses later calls", async () => {
    const { kernel, line, gpio, set, listen } = await rig();
    const [letGo, { stop }] = await Promise.all([gpio.retain(1), listen(), set("high"), gpio.close()]);
    letGo();
    stop();
    expect([kernel.fds.size, line.driven]).toEqual([0, true]);
    await expect(set("low")).rejects.toMatchObject({ reason: "CONTROLLER_UNAVAILABLE" });
  });
});

describe("edges", () => {
  test("each listener hears until it stops, and the last one frees the line", async () => {
    const { line, listen, settled } = await rig();
    const [first, second] = [await listen(), await listen()];
    line.edge(true);
    first.stop();
    line.edge(false);
    second.stop();
    await settled();
    expect([first.levels(), second.levels()]).toEqual([["high"], ["high", "low"]]);
    expect(line.consumer).toBeUndefined();
  });

  test("an edge has the kernel's time, as wall time", async () => {
    const { line, listen } = await rig();
    const { edges } = await listen();
    const beforeMs = Date.now();
    line.edge(true, process.hrtime.bigint() - 5_000_000_000n);
    expect(edges[0]?.timeMs).toBeGreaterThanOrEqual(beforeMs - 5001);
    expect(edges[0]?.timeMs).toBeLessThanOrEqual(Date.now() - 4999);
  });

  test("events that the kernel dropped are counted as lost", async () => {
    const { line, listen } = await rig();
    const { edges } = await listen();
    for (let count = 0; count < line.capacity + 5; count++) line.move(!line.high);
    line.wake?.();
    expect(edges.map(({ lost }) => lost)).toEqual([5, ...Array(line.capacity - 1).fill(0)]);
  });

  test("a sequence number that wraps is no gap", async () => {
    const { line, listen } = await rig();
    const { edges } = await listen();
    line.sequence = 2 ** 32 - 2;
    for (const high of [true, false, true]) line.edge(high);
    expect(edges.slice(1).map(({ lost }) => lost)).toEqual([0, 0]);
  });

  test("an output stays one, its changes are reported, and events resume when it is disabled", async () => {
    const { line, listen, set } = await rig({ driven: true, outside: true });
    const { levels } = await listen();
    expect(line.history).toEqual([]);
    for (const output of ["high", "low", "low", "disabled"]) await set(output);
    line.edge(false);
    expect(levels()).toEqual(["low", "high", "low"]);
  });

  test("an event that was waiting comes before the change that an update makes", async () => {
    const { line, listen, set } = await rig();
    const { levels } = await listen();
    line.move(true);
    await set("low");
    expect(levels()).toEqual(["high", "low"]);
  });

  test("a change that is both read and sent as an event is reported once", async () => {
    const { line, listen, set } = await rig({ driven: false, outside: true });
    const { levels } = await listen();
    await set("disabled");
    line.edge(true);
    expect(levels()).toEqual(["high"]);
  });

  test("a reading never overrules a newer event", async () => {
    const { kernel, line, listen, set } = await rig({ driven: false });
    const { levels } = await listen();
    kernel.afterRead = () => line.move(true);
    await set("disabled");
    expect(levels()).toEqual(["high"]);
  });

  test("a refused update leaves edges coming", async () => {
    const { line, listen, set } = await rig({ inputOnly: true });
    const { levels } = await listen();
    await expect(set("low")).rejects.toThrow();
    line.edge(true);
    expect(levels()).toEqual(["high"]);
  });

  test("a retained line gives up its interrupt between listeners, and the next hears nothing stale", async () => {
    const { line, gpio, listen, settled } = await rig();
    await gpio.retain(0);
    (await listen()).stop();
    line.move(true);
    await settled();
    expect(line).toMatchObject({ edgeFlags: 0, consumer: "busway" });
    const { edges } = await listen();
    line.edge(false);
    expect(edges).toMatchObject([{ level: "low", lost: 0 }]);
  });

  test("a line with no interrupt is refused and left as it was", async () => {
    const { line, gpio, listen } = await rig({ hasInterrupt: false });
    await gpio.retain(0);
    await expect(listen()).rejects.toMatchObject({ reason: "UNSUPPORTED" });
    expect(line).toMatchObject({ edgeFlags: 0, driven: undefined, wake: undefined });
  });

  test("an output with no interrupt can be disabled, and its listeners are told", async () => {
    const { line, listen, set } = await rig({ hasInterrupt: false, driven: true });
    const { failures } = await listen();
    await set("disabled");
    expect(failures).toMatchObject([{ reason: "UNSUPPORTED" }]);
    expect(line).toMatchObject({ driven: undefined, consumer: undefined });
  });

  test("listeners are told when the chip goes", async () => {
    const { kernel, line, listen, settled } = await rig();
    const { failures } = await listen();
    kernel.gone = true;
    line.wake?.();
    await settled();
    expect(failures).toMatchObject([{ reason: "CONTROLLER_UNAVAILABLE" }]);
    expect(line.consumer).toBeUndefined();
  });
});

test("a request may take the pad of a line that the device tree does not name, unless that is known or said not to", async () => {
  const mayTakePads = async (label: string, options = {}) => {
    const provider = await openLinuxGpio(new ModelKernel([label]).machine, 0, options);
    await provider.close();
    return [0, 1].map((pin) => provider.mayTakePad?.(pin));
  };
  expect(await mayTakePads("pinctrl-bcm2835")).toEqual([true, false]);
  expect(await mayTakePads("pinctrl-bcm2835", { allowUnnamed: true })).toEqual([false, false]);
  expect(await mayTakePads("1e780000.gpio")).toEqual([false, false]);
});

describe("over a link", () => {
  async function linkedRig() {
    const kernel = new ModelKernel();
    let onChange = () => {};
    const link = {
      failure: undefined as string | undefined,
      onChange(listener) {
        onChange = listener;
        return () => {};
      },
    };
    const left: number[] = [];
    Object.assign(kernel, { orders: (fd: number) => ({ leave: async () => left.push(fd) }) });
    const gpio = await openLinuxGpio({ ...kernel.machine, link }, 0);
    const setFailure = (failure: string | undefined) => {
      link.failure = failure;
      onChange();
    };
    const lose = async () => {
      setFailure("ssh has died");
      for (const fd of [...kernel.fds.keys()]) await kernel.close(fd);
    };
    return { kernel, gpio, left, lose, mend: () => setFailure(undefined) };
  }

  test("listeners are told of its loss, and a kept line is requested again as it is, with its order", async () => {
    const { kernel, gpio, left, lose, mend } = await linkedRig();
    const failures: unknown[] = [];
    await gpio.listen(
      1,
      () => {},
      (error) => failures.push(error),
    );
    await gpio.pins.apply(0, { output: "low" });
    await gpio.link?.orders(0).leave("high");
    await lose();
    expect(failures).toMatchObject([{ reason: "CONTROLLER_UNAVAILABLE" }]);
    await expect(gpio.pins.input(0)).rejects.toMatchObject({ reason: "CONTROLLER_UNAVAILABLE", wireTouched: false });
    mend();
    await gpio.link?.takeLinesAgain();
    expect(kernel.lines.map(({ consumer }) => consumer)).toEqual(["busway", undefined]);
    expect(kernel.line.history).toEqual(["low"]);
    expect(left.map((fd) => kernel.fds.get(fd))).toEqual([undefined, kernel.line]);
  });

  test("a chip whose number has gone to another is not driven", async () => {
    const { kernel, gpio, lose, mend } = await linkedRig();
    await lose();
    kernel.labels[0] = "expander";
    mend();
    await expect(gpio.pins.apply(0, { output: "low" })).rejects.toThrow(/was "soc.gpio".*is now "expander"/);
    expect([kernel.line.history, kernel.fds.size]).toEqual([[], 0]);
  });
});
