import type { Board } from "../../board/board.js";
import type { Desk } from "./desk.js";

/** Loads reservations when a client first asks about one, so that a board which has none pays nothing for them. */
export class LazyDesk {
  #desk: Desk | undefined;

  constructor(private readonly board: Board) {}

  get ifLoaded(): Desk | undefined {
    return this.#desk;
  }

  async load(): Promise<Desk> {
    const { Desk } = await import("./desk.js");
    this.#desk ??= new Desk(this.board);
    return this.#desk;
  }
}
