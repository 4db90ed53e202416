/** One HTTP/2 connection to the server, which grpc-js dials again when it is lost. */
import type { Socket } from "node:net";
import {
  ChannelCredentials,
  type ChannelOptions,
  connectivityState,
  type experimental,
  Client as GrpcClient,
  type StatusObject,
} from "@grpc/grpc-js";
import { STATUS } from "../../common/errors.js";

export interface Dialling {
  readonly target: string;
  readonly credentials: ChannelCredentials;
  readonly channelOptions?: ChannelOptions;
}

const CHANNEL_OPTIONS: ChannelOptions = {
  // A read can have side effects too, so nothing is ever sent twice.
  "grpc.enable_retries": 0,
  "grpc.service_config_disable_resolution": 1,
  "grpc.enable_http_proxy": 0,
  "grpc.enable_channelz": 0,
  // Each client has its own connection, so that it lives and dies alone.
  "grpc.use_local_subchannel_pool": 1,
  "grpc.keepalive_timeout_ms": 8000,
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 1000,
  "grpc.max_receive_message_length": 64 * 1024 * 1024,
};

/**
 * nghttp2, under Node's server and many proxies, drops a connection on which 1000 calls were cancelled, and
 * forgives 33 a second. The holds on it would be lost. Any open call may yet be cancelled, so those count too.
 */
const MOST_CANCELS = 800;
const CANCELS_FORGIVEN_PER_MS = 0.03;

/** Credentials that act as the given ones, and show each socket that they secure. grpc-js has no other way to it. */
class WatchedCredentials extends ChannelCredentials {
  constructor(
    private readonly inner: ChannelCredentials,
    private readonly onSocket: (socket: Socket) => void,
  ) {
    super();
  }

  _isSecure(): boolean {
    return this.inner._isSecure();
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(
    ...args: Parameters<ChannelCredentials["_createSecureConnector"]>
  ): experimental.SecureConnector {
    const connector = this.inner._createSecureConnector(...args);
    return {
      connect: (socket) => {
        this.onSocket(socket);
        return connector.connect(socket);
      },
      waitForReady: () => connector.waitForReady(),
      getCallCredentials: () => connector.getCallCredentials(),
      destroy: () => connector.destroy(),
    };
  }
}

export class Channel {
  readonly grpc: GrpcClient;
  readonly #sockets = new Set<Socket>();
  #calls = 0;
  #spareCalls = 0;
  #waiters = 0;
  #cancels = 0;
  #cancelsCountedAt = 0;
  #isRetired = false;

  constructor(
    { target, credentials, channelOptions }: Dialling,
    readonly pingIntervalMs: number,
  ) {
    const watched = new WatchedCredentials(credentials, (socket) => {
      this.#sockets.add(socket.once("close", () => this.#sockets.delete(socket)));
    });
    const options = { ...CHANNEL_OPTIONS, "grpc.keepalive_time_ms": pingIntervalMs, ...channelOptions };
    this.grpc = new GrpcClient(target, watched, options);
  }

  get isReady(): boolean {
    return this.grpc.getChannel().getConnectivityState(false) === connectivityState.READY;
  }

  /** Whether one more call could take it past the peer's patience with cancelled calls. */
  get isCrowded(): boolean {
    return this.#calls + this.#recentCancels() >= MOST_CANCELS;
  }

  get openCalls(): number {
    return this.#calls;
  }

  waitForReady(deadline: number, done: (error?: Error) => void): void {
    this.#waiters++;
    this.grpc.waitForReady(deadline, (error) => {
      this.#waiters--;
      done(error);
      this.#closeIfDone();
    });
  }

  callStarted(): void {
    this.#calls++;
    if (this.#spareCalls > 0) this.#holdProcess();
  }

  callEnded({ code }: Pick<StatusObject, "code">): void {
    if (code === STATUS.CANCELLED || code === STATUS.DEADLINE_EXCEEDED) {
      this.#cancels = this.#recentCancels() + 1;
      this.#cancelsCountedAt = performance.now();
    }
    this.#calls--;
    if (this.#spareCalls > 0) this.#holdProcess();
    this.#closeIfDone();
  }

  /** Counts an open call as one that must not keep the process alive. Returns a function that undoes that. */
  setAside(): () => void {
    this.#spareCalls++;
    // grpc-js takes hold of the process when the call reaches the connection, which is later in this turn.
    setImmediate(() => this.#holdProcess());
    return () => {
      this.#spareCalls--;
      this.#holdProcess();
    };
  }

  /** It takes no new calls, and closes once those that it has are over. */
  retire(): void {
    this.#isRetired = true;
    this.#closeIfDone();
  }

  #recentCancels(): number {
    if (this.#cancels === 0) return 0;
    return Math.max(0, this.#cancels - (performance.now() - this.#cancelsCountedAt) * CANCELS_FORGIVEN_PER_MS);
  }

  /** grpc-js would keep the process alive for any open call, a spare one included. */
  #holdProcess(): void {
    for (const socket of this.#sockets) {
      if (this.#calls > this.#spareCalls) socket.ref();
      else socket.unref();
    }
  }

  #closeIfDone(): void {
    if (this.#isRetired && this.#calls + this.#waiters === 0) this.grpc.close();
  }
}
