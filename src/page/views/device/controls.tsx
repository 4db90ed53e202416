/** The named operations of a device's driver. None runs until it is asked for. */
import { call } from "../../data/connection.js";
import type { CallResult, Control } from "../../data/types.js";
import { useCall, useWork } from "../../data/use-call.js";
import { clockTime } from "../../format.js";
import { Card } from "../../parts/card.js";
import { askFirst } from "../../parts/confirm.js";
import { type Fact, Facts } from "../../parts/facts.js";
import { Done, Failed, Waiting } from "../../parts/notices.js";
import { onSubmit, targetFacts } from "./forms.js";
import type { DeviceProps } from "./identity.js";

function Argument({ argument }: { argument: Control["arguments"][number] }) {
  const { name, description, required } = argument;
  const common = { name, required };
  const label = `${name}: ${description}${required ? "" : " (optional)"}`;
  if (argument.type === "number")
    return (
      <label class="field">
        {label}
        <input {...common} type="number" step="any" min={argument.min} max={argument.max} />
      </label>
    );
  return (
    <label class="field">
      {label}
      <select {...common}>
        {["", ...argument.choices].map((choice) => (
          <option key={choice}>{choice}</option>
        ))}
      </select>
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
    const act = (): void => void follow(call(server, "runControl", { path: device.path, name, values }));
    if (!writes) act();
    else
      askFirst({
        title: `Run ${name}?`,
        facts: [...targetFacts(server, device), ...factsOf(values)],
        risk: `It changes the device. ${description}`,
        verb: "Run",
        act,
      });
  });
  return (
    <form class="control" aria-label={name} onSubmit={submit}>
      <p>
        <strong class="mono">{name}</strong> <span class="muted">{description}</span>
      </p>
      <div class="fields">
        {control.arguments.map((argument) => (
          <Argument key={argument.name} argument={argument} />
        ))}
        <button type="submit" disabled={isBusy}>
          {writes ? "Run…" : "Read"}
        </button>
      </div>
      <Waiting isBusy={isBusy} />
      <Failed failure={failure} isWrite={writes} />
      {at && (writes ? <Done>Done at {clockTime(at)}.</Done> : <p class="muted">Read at {clockTime(at)}</p>)}
      {result && <Facts facts={factsOf(result)} />}
    </form>
  );
}

export function Controls({ server, device, rights: { allow, registers } }: DeviceProps) {
  const [{ result: controls = [], failure }] = useCall(server, "controls", { path: device.path }, device);
  // Which registers a control writes is its driver's affair, so a grant for only some may not be enough.
  const offered = controls.filter(({ writes }) =>
    writes ? allow.includes("write") && !registers : allow.includes("read"),
  );
  if (offered.length === 0) return failure?.reason === "UNSUPPORTED" ? null : <Failed failure={failure} />;
  return (
    <Card title="Controls">
      {offered.map((control) => (
        <ControlForm key={control.name} server={server} device={device} control={control} />
      ))}
    </Card>
  );
}
