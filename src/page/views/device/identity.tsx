import { hex } from "../../../common/text.js";
import { healthOf } from "../../data/feeds.js";
import type { DeviceInfo, Rights } from "../../data/types.js";
import { useCall } from "../../data/use-call.js";
import { lastComponent } from "../../format.js";
import { Card } from "../../parts/card.js";
import { Facts } from "../../parts/facts.js";
import { Failed } from "../../parts/notices.js";
import { PathLink } from "../../parts/paths.js";

export interface DeviceProps {
  server: string;
  device: DeviceInfo;
  rights: Rights;
}

/** What the chip says of itself. */
function Nameplate({ server, device }: Omit<DeviceProps, "rights">) {
  const [{ result: [item] = [], failure }] = useCall(server, "inventory", { path: device.path }, device);
  if (!item) return failure?.reason === "UNSUPPORTED" ? null : <Failed failure={failure} />;
  return (
    <>
      <Facts
        facts={[
          ["Maker", item.maker],
          ["Model", item.model],
          ["Part number", item.partNumber],
          ["Serial number", item.serial],
          ["Revision", item.revision],
        ]}
      />
      {item.result === "failed" ? (
        <Failed failure={item.error} />
      ) : (
        item.error && <p class="muted">{item.error.message}</p>
      )}
    </>
  );
}

export function Identity({ server, device, rights }: Omit<DeviceProps, "rights"> & { rights: Rights | undefined }) {
  const { part, driver, kernelDriver, addresses, eepromBytes, pec, optional, mux } = device;
  // A supply that is pulled out and put back may be another one, so its nameplate is read again.
  const state = healthOf(server).state?.states.get(device.path);
  const isAway = state === "missing" || state === "absent" || state === "off";
  const ports = mux?.ports.map((port) => (
    <PathLink key={port} server={server} path={port} label={lastComponent(port)} />
  ));
  return (
    <Card title="Identity">
      {!mux && rights?.allow.includes("read") && <Nameplate key={isAway} server={server} device={device} />}
      <Facts
        facts={[
          ["Part", part],
          ["Driver", driver ?? "none"],
          ["Kernel driver", kernelDriver],
          [
            addresses.length > 1 ? "Addresses" : "Address",
            addresses.map(({ address, tenBit }) => (tenBit ? `10b,${hex(address)}` : hex(address))).join(" "),
          ],
          ["Memory", eepromBytes && `${eepromBytes} bytes`],
          ["Ports", ports && <span class="row">{ports}</span>],
          ["PEC", pec && "on"],
          ["Optional", optional && "yes"],
          ["Your rights", rights && (rights.allow.join(", ") || "none")],
        ]}
      />
    </Card>
  );
}
