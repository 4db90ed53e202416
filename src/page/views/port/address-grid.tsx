/** The 128 addresses of a port: who has each, and what a scan found there. */
import { hex } from "../../../common/text.js";
import type { Board } from "../../data/board.js";
import type { AddressMapEntry, ScanEntry } from "../../data/types.js";
import { digits, range } from "../../format.js";
import { Icon, type IconName } from "../../parts/icon.js";
import { Failed } from "../../parts/notices.js";
import { linkTo } from "../../parts/paths.js";
import type { Tone } from "../../parts/state.js";

interface Props {
  server: string;
  board: Board;
  taken: readonly AddressMapEntry[];
  scan: readonly ScanEntry[];
}

const USES = {
  local: { mark: "●", text: "on this port" },
  upstream: { mark: "↑", text: "upstream" },
  downstream: { mark: "↓", text: "behind a mux" },
  shared: { mark: "◆", text: "shared by a driver" },
} satisfies Record<AddressMapEntry["use"], object>;

const FINDINGS = {
  answers: { tone: "good", icon: "tick", text: "answered" },
  stranger: { tone: "warn", icon: "triangle", text: "answered, but is not declared" },
  silent: { tone: "bad", icon: "slash", text: "is declared, but did not answer" },
  failed: { tone: "bad", icon: "octagon", text: "could not be probed" },
  kernel: { tone: "info", icon: "lock", text: "belongs to a kernel driver" },
  skipped: { tone: "quiet", icon: "dash", text: "was not probed" },
} satisfies Record<string, { tone: Tone; icon: IconName; text: string }>;

type Finding = (typeof FINDINGS)[keyof typeof FINDINGS];

function isReserved(address: number): boolean {
  return address < 0x08 || address > 0x77;
}

function findingOf(probe: ScanEntry | undefined, entry: AddressMapEntry | undefined): Finding | undefined {
  switch (probe?.result) {
    case undefined:
      return undefined;
    case "found":
      return entry && entry.use !== "downstream" ? FINDINGS.answers : FINDINGS.stranger;
    case "absent":
      return entry?.device ? FINDINGS.silent : undefined;
    case "kernel-owned":
      return FINDINGS.kernel;
    case "skipped":
    case "reserved":
      return isReserved(probe.address) ? undefined : FINDINGS.skipped;
    default:
      return FINDINGS.failed;
  }
}

function Mark({ finding: { tone, icon } }: { finding: Finding }) {
  return (
    <span class={`state ${tone}`}>
      <Icon name={icon} />
    </span>
  );
}

function Cell({ server, board, taken, scan, address }: Props & { address: number }) {
  const entry = taken.find((one) => one.address === address && !one.tenBit);
  const probe = scan.find((one) => one.address === address);
  const finding = findingOf(probe, entry);
  const device = board.devices.get(entry?.device ?? "");
  const name = device?.label ?? device?.part ?? entry?.driver;
  const words = [hex(address), name, entry && USES[entry.use].text, finding?.text, probe?.error?.message]
    .filter(Boolean)
    .join(", ");
  const content = (
    <>
      <span class="mono">
        {digits(address)} {entry && USES[entry.use].mark} {finding && <Mark finding={finding} />}
      </span>
      <small>{name}</small>
    </>
  );
  return (
    <td class={entry?.use ?? (isReserved(address) ? "reserved" : "free")} title={words} aria-label={words}>
      {device ? <a href={linkTo(server, device.path)}>{content}</a> : <div>{content}</div>}
    </td>
  );
}

export function AddressGrid(props: Props) {
  const { taken, scan } = props;
  const tenBit = taken.filter((entry) => entry.tenBit).map(({ address }) => hex(address));
  return (
    <>
      {scan.some(({ suspect }) => suspect) && (
        <p class="notice warn" role="alert">
          <Icon name="triangle" />
          Every address answered, which is what a data line held low looks like.
        </p>
      )}
      <Failed failure={scan.find(({ error }) => error)?.error} />
      <div class="scrolls">
        <table class="addresses" aria-label="Addresses">
          <tbody>
            {range(8).map((row) => (
              <tr key={row}>
                {range(16).map((column) => (
                  <Cell key={column} {...props} address={row * 16 + column} />
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      <ul class="legend muted" aria-label="Key">
        {Object.values(USES).map(({ mark, text }) => (
          <li key={mark}>
            {mark} {text}
          </li>
        ))}
        <li>
          <s>00</s> reserved by I2C
        </li>
        {scan.length > 0 &&
          Object.values(FINDINGS).map((finding) => (
            <li key={finding.text}>
              <Mark finding={finding} /> {finding.text}
            </li>
          ))}
      </ul>
      {tenBit.length > 0 && <p>10-bit addresses that are taken: {tenBit.join(" ")}</p>}
    </>
  );
}
