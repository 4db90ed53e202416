/** The named operations of a device's driver. None runs until it is asked for. */
import { useId } from "preact/hooks";
import { call } from "../../data/connection.js";
import type { CallResult, Control } from "../../data/types.js";
import { useWork } from "../../data/use-call.js";
import { clockTime } from "../../format.js";
import { Card } from "../../parts/card.js";
import { askFirst, isBeforeLastChange } from "../../parts/confirm.js";
import { type Fact, Facts } from "../../parts/facts.js";
import { Done, Failed, Waiting } from "../../parts/notices.js";
import { deviceFact, onSubmit } from "./forms.js";
import type { DeviceProps } from "./identity.js";

function Argument({ argument }: { argument: Control["arguments"][number] }) {
  const { name, description, required } = argument;
  const common = { id: useId(), name, required };
  return (
    <label class="argument" for={common.id}>
      <span class="mono">{name}</span>
      {argument.type === "number" ? (
        <input {...common} type="number" step="any" min={argument.min} max={argument.max} />
      ) : (
        <select {...common}>
          {["", ...argument.choices].map((choice) => (
            <option key={choice}>{choice}</option>
          ))}
        </select>
      )}
      <small class="muted">
        {description}
        {!required && " (optional)"}
      </small>
    </label>
  );
}

function factsOf(values: CallResult<"runControl">): Fact[] {
  return Object.entries(values).map(([name, value]) => [
    name,
    Array.isArray(value) ? value.join(", ") || "none" : String(value),
  ]);
}

function ControlForm({ server, device, control }: Omit<DeviceProps, "rights"> & { control: Control }) {
  const { name, description, writes } = control;
  const [{ result, at, failure, isBusy }, follow] = useWork<CallResult<"runControl">>();
  const submit = onSubmit((field) => {
    const given = control.arguments.filter((argument) => field(argument.name) !== "");
    const values = Object.fromEntries(
      given.map(({ name, type }) => [name, type === "number" ? Number(field(name)) : field(name)]),
    );
    const act = () => follow(call(server, "runControl", { path: device.path, name, values }));
    if (!writes) void act();
    else
      askFirst({
        server,
        title: `Run ${name}?`,
        facts: [deviceFact(device), ...factsOf(values)],
        risk: `It changes the device. ${description}`,
        verb: "Run",
        act,
      });
  });
  const isOld = isBeforeLastChange(at);
  return (
    <form class="control" aria-label={name} onSubmit={submit}>
      <p>
        <strong class="mono">{name}</strong> <span class="muted">{description}</span>
      </p>
      {control.arguments.map((argument) => (
        <Argument key={argument.name} argument={argument} />
      ))}
      <div class="fields">
        <button type="submit" disabled={isBusy}>
          {writes ? "Run…" : "Read"}
        </button>
      </div>
      <Waiting isBusy={isBusy} />
      <Failed failure={failure} isWrite={writes} />
      {at &&
        !isBusy &&
        (writes ? (
          <Done>Done at {clockTime(at)}.</Done>
        ) : (
          <p class="muted">
            Read at {clockTime(at)}
            {isOld && ", before your last change"}.
          </p>
        ))}
      {result && !isBusy && (
        <div class={isOld ? "outdated" : undefined}>
          <Facts facts={factsOf(result)} />
        </div>
      )}
    </form>
  );
}

/** A PMBus part's controls take any of its pages. */
export function pageCount(controls: readonly Control[]): number {
  const page = controls.flatMap((control) => control.arguments).find(({ name }) => name === "page");
  return page?.type === "number" ? (page.max ?? 0) + 1 : 1;
}

export function Controls({
  server,
  device,
  rights: { allow, registers },
  controls,
}: DeviceProps & { controls: readonly Control[] }) {
  // Which registers a control writes is its driver's affair, so a grant for only some may not be enough.
  const offered = controls.filter(({ writes }) =>
    writes ? allow.includes("write") && !registers : allow.includes("read"),
  );
  if (offered.length === 0) return null;
  return (
    <Card title="Controls">
      {offered.map((control) => (
        <ControlForm key={control.name} server={server} device={device} control={control} />
      ))}
    </Card>
  );
}
