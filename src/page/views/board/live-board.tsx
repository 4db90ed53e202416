import { useComputed } from "@preact/signals";
import type { ComponentChildren } from "preact";
import type { Board } from "../../data/board.js";
import { boardOf, locksOf } from "../../data/feeds.js";
import { Live } from "../../parts/notices.js";

/** The tree is silent while nothing changes, so it is the holds, asked for each second, that show a server to be stuck. */
export function LiveBoard({ server, children }: { server: string; children: (board: Board) => ComponentChildren }) {
  const board = boardOf(server);
  const staleLocks = useComputed(() => {
    const locks = locksOf(server);
    return locks.state && locks.isStale ? locks : undefined;
  }).value;
  const feed = staleLocks && board.state && !board.isStale ? { ...staleLocks, state: board.state } : board;
  return <Live feed={feed}>{children}</Live>;
}
