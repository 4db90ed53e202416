/** A server's controllers, each with its tree and with whoever has it. */
import { useState } from "preact/hooks";
import { count } from "../../../common/text.js";
import type { Board } from "../../data/board.js";
import { healthOf } from "../../data/feeds.js";
import type { ControllerInfo } from "../../data/types.js";
import { Card } from "../../parts/card.js";
import { Empty, Failed } from "../../parts/notices.js";
import { Problems } from "../../parts/problems.js";
import { Ports } from "./drawing.js";
import { LiveBoard } from "./live-board.js";
import { LockSummary, Owners } from "./owners.js";

/** On a board with more devices than this, each controller's drawing waits to be asked for. */
const MOST_DRAWN = 500;

function BoardProblems({ server }: { server: string }) {
  const { state: health, failure, isStale } = healthOf(server);
  if (failure?.reason !== "UNAVAILABLE" && failure) return <Failed failure={failure} />;
  if (!health?.problems.length || isStale) return null;
  return (
    <Card title={count(health.problems.length, "problem")}>
      <Problems server={server} problems={health.problems} most={4} />
    </Card>
  );
}

function Controller({ server, board, controller }: { server: string; board: Board; controller: ControllerInfo }) {
  const { name, type, backend, ports } = controller;
  const [isDrawn, setDrawn] = useState(board.devices.size <= MOST_DRAWN || name === board.controllers[0]?.name);
  return (
    <section class="card" aria-label={name}>
      <header>
        <h2 class="mono">{name}</h2>
        <span class="muted grows">
          {type === "i2c" ? "I2C" : "SMBus"} · {backend}
        </span>
        <LockSummary server={server} controller={name} />
        <button type="button" class="plain" aria-expanded={isDrawn} onClick={() => setDrawn(!isDrawn)}>
          {isDrawn ? "Hide" : "Show"}
        </button>
      </header>
      <Owners server={server} controller={name} />
      {isDrawn && (
        <div class="drawing">
          <Ports server={server} board={board} ports={ports} />
        </div>
      )}
    </section>
  );
}

export function BoardView({ server }: { server: string }) {
  return (
    <LiveBoard server={server}>
      {(board) => (
        <>
          <BoardProblems server={server} />
          <Owners server={server} controller="" />
          {board.controllers.map((controller) => (
            <Controller key={controller.name} server={server} board={board} controller={controller} />
          ))}
          {board.controllers.length === 0 && <Empty>This server has no controller that you may see.</Empty>}
        </>
      )}
    </LiveBoard>
  );
}
