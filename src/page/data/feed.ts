/** Keeps a topic's state in a signal. The topic is watched while something on the screen reads that signal. */
import { effect, type ReadonlySignal, signal } from "@preact/signals";
import { connection, watch } from "./connection.js";
import type { Failure, TopicInput, TopicName, TopicValue } from "./types.js";

const RETRY_MS = 2000;
/** Going from one view to another does not start afresh the topics that both show. */
const LINGER_MS = 1000;
/** A burst of thousands of events or changes is drawn a few times, and not once for each. */
const DRAW_MS = 40;
/** A tab that is forgotten must not keep a BMC's buses busy for ever. */
const HIDDEN_MS = 600_000;

export interface Feed<State> {
  /** The last that was known. Absent until the first value. */
  readonly state?: State;
  /** When the state was last known to be true. */
  readonly at?: Date;
  /** Why there are no values just now. */
  readonly failure?: Failure;
  /** The state may no longer be true. */
  readonly isStale: boolean;
}

interface FeedKind<Name extends TopicName, State> {
  readonly topic: Name;
  /** Asked again each time that the watch is resumed. */
  input(path: string, state: NoInfer<State> | undefined): TopicInput<Name>;
  reduce(state: NoInfer<State> | undefined, value: TopicValue<Name>, server: string): State;
  /** For a topic with a rhythm, the silence after which it is stale. */
  readonly staleMs?: number;
}

const isForgotten = signal(false);
let hiddenTimer = 0;
function noteVisibility(): void {
  clearTimeout(hiddenTimer);
  isForgotten.value = false;
  if (document.hidden) hiddenTimer = window.setTimeout(() => (isForgotten.value = true), HIDDEN_MS);
}
document.addEventListener("visibilitychange", noteVisibility);
noteVisibility();

/** A stream learns at once that its server has gone. It tells the topics that would only find out at their next round. */
const lossListeners = new Set<(server: string, failure: Failure) => void>();

class Watcher<Name extends TopicName, State> {
  readonly feed = signal<Feed<State>>(
    { isStale: false },
    {
      watched: () => {
        clearTimeout(this.#linger);
        queueMicrotask(
          () =>
            (this.#stop ??= effect(() =>
              isForgotten.value || connection.value !== "open" ? undefined : this.#follow(),
            )),
        );
      },
      unwatched: () => {
        this.#linger = window.setTimeout(() => {
          this.#stop?.();
          this.#stop = undefined;
        }, LINGER_MS);
      },
    },
  );
  #stop: (() => void) | undefined;
  #linger = 0;
  /** What the signal is about to be given. */
  #latest: Feed<State> = { isStale: false };
  #drawing: number | undefined;

  constructor(
    private readonly kind: FeedKind<Name, State>,
    private readonly server: string,
    private readonly path: string,
  ) {}

  #publish(feed: Feed<State>): void {
    this.#latest = feed;
    this.#drawing ??= window.setTimeout(() => {
      this.#drawing = undefined;
      this.feed.value = this.#latest;
    }, DRAW_MS);
  }

  get #isCurrent(): boolean {
    return this.#latest.at !== undefined && !this.#latest.isStale;
  }

  #markStale(failure?: Failure): void {
    // A topic that reports only changes was right until now.
    const wasCurrent = this.kind.staleMs === undefined && this.#isCurrent;
    const { failure: _earlier, ...known } = this.#latest;
    this.#publish({
      ...known,
      isStale: true,
      ...(failure && { failure }),
      ...(wasCurrent && { at: new Date() }),
    });
  }

  /** Watches, and watches again after each failure, until the function that it returns is called. */
  #follow(): () => void {
    const { kind, server, path } = this;
    let stopWatch = (): void => {};
    let timer = 0;
    const later = (ms: number | undefined, work: () => void): void => {
      clearTimeout(timer);
      if (ms !== undefined) timer = window.setTimeout(work, ms);
    };
    const fail = (failure: Failure): void => {
      stopWatch();
      this.#markStale(failure);
      later(RETRY_MS, start);
    };
    const onLoss = (lost: string, failure: Failure): void => {
      if (lost === server && this.#isCurrent) fail(failure);
    };
    const start = (): void => {
      stopWatch = watch(server, kind.topic, kind.input(path, this.#latest.state), {
        onValue: (value) => {
          this.#publish({ state: kind.reduce(this.#latest.state, value, server), at: new Date(), isStale: false });
          later(kind.staleMs, () => this.#markStale());
        },
        onFailure: (failure) => {
          const isLoss = failure.reason === "UNAVAILABLE" && this.#isCurrent;
          fail(failure);
          if (isLoss) for (const listener of lossListeners) listener(server, failure);
        },
      });
    };
    lossListeners.add(onLoss);
    start();
    return () => {
      lossListeners.delete(onLoss);
      clearTimeout(timer);
      stopWatch();
      this.#markStale();
    };
  }
}

/** Gives a function for components to call. One that does is drawn again whenever the feed changes. */
export function defineFeed<Name extends TopicName, State>(
  kind: FeedKind<Name, State>,
): (server: string, path?: string) => Feed<State> {
  const feeds = new Map<string, ReadonlySignal<Feed<State>>>();
  return (server, path = "") => {
    const key = `${server} ${path}`;
    const feed = feeds.get(key) ?? new Watcher(kind, server, path).feed;
    feeds.set(key, feed);
    return feed.value;
  };
}
