/** Puts a board on the network, and takes it off again. */
import { Server as GrpcServer, ServerCredentials } from "@grpc/grpc-js";
import { type Document, documentOf, readDocument } from "../common/document.js";
import { type Endpoint, formatEndpoint, isLocal, parseEndpoint } from "../common/endpoint.js";
import { invalid } from "../common/errors.js";
import { methodPath } from "../common/grpc.js";
import { atMost } from "../common/lifetime.js";
import type { Reloader } from "./access/file-watcher.js";
import { type Handshake, loadAccess, loadTls } from "./access/load.js";
import { Tenants } from "./access/tenants.js";
import type { TlsFiles } from "./access/tls.js";
import type { Machine } from "./backends/linux/machine.js";
import type { Board } from "./board/board.js";
import { startDpios, stopDpios } from "./board/dpios.js";
import { loadBoard } from "./board/load.js";
import { AuditLog, NO_AUDIT } from "./observe/audit.js";
import { LazyDesk } from "./rpc/reserve/lazy-desk.js";
import { API, STANDARD } from "./rpc/services/table.js";
import { definitionOf, type Gate, serveCall } from "./rpc/transport/adapter.js";
import { ServerGate } from "./rpc/transport/gate.js";
import { type Listener, listen } from "./rpc/transport/listener.js";
import { turnAway } from "./rpc/transport/overflow.js";
import type { RawCall } from "./rpc/transport/raw-call.js";
import { DEFAULT_AUDIT_BYTES, DEFAULT_SETTINGS, overSetting, type Settings } from "./settings.js";

export interface ServerOptions {
  /** A board file's name, or its content. Without one, the board is discovered or, on the simulator, the demo rack. */
  readonly board: string | object | undefined;
  readonly simulate: boolean;
  /** Let simulated readings move a little with time. */
  readonly drift?: boolean | undefined;
  /** A shell command that starts a relay on the machine that has the hardware. Without one, that is this machine. */
  readonly relay?: string | undefined;
  readonly listen: string;
  readonly stateDirectory?: string | undefined;
  /** A folder of files that describe parts. */
  readonly partsDirectory?: string | undefined;
  /** An access file's name, or its content. */
  readonly access?: string | object | undefined;
  readonly tls?: TlsFiles | undefined;
  readonly insecure?: boolean | undefined;
  readonly auditLog?: string | undefined;
  readonly auditBytes?: number | undefined;
  /** Where to serve the metrics. */
  readonly metrics?: string | undefined;
  /** Read every sensor this often, so that the metrics have values although no client asks. */
  readonly pollSensorsMs?: number | undefined;
  readonly settings?: Partial<Settings> | undefined;
  readonly log: (message: string) => void;
}

export interface Server {
  readonly address: string;
  readonly metricsAddress: string | undefined;
  readonly board: Board;
  readonly tenants: Tenants;
  /** Looks now for changes to the access file and the certificates. */
  reload(): Promise<void>;
  /** Ends every hold and reservation, with its clean-up, and resolves within five seconds whatever clients do. */
  close(): Promise<void>;
}

const CLEANUP_GRACE_MS = 3000;
const GOODBYE_GRACE_MS = 500;

function grpcServer(gate: Gate, { keepaliveMs, tenantStreams }: Settings): GrpcServer {
  const server = new GrpcServer({
    // A dead client is noticed after the time between pings plus the wait for the answer. An eighth is left to spare.
    "grpc.keepalive_time_ms": Math.ceil(keepaliveMs / 4),
    "grpc.keepalive_timeout_ms": Math.ceil((keepaliveMs * 5) / 8),
    "grpc.enable_channelz": 0,
    // Past this a client queues in silence, so the tenant's own limit, which is named, comes first.
    "grpc.max_concurrent_streams": tenantStreams + 64,
  });
  for (const { service, handlers } of [...API, ...STANDARD]) {
    for (const method of service.methods) {
      const handler = (raw: RawCall): void => serveCall(gate, method, handlers[method.localName], raw);
      // Many tools still ask for reflection by its older name. The messages are the same.
      const paths = new Set([
        methodPath(method),
        methodPath(method).replace("grpc.reflection.v1.", "grpc.reflection.v1alpha."),
      ]);
      for (const path of paths) server.addService({ method: definitionOf(path) }, { method: handler });
    }
  }
  return server;
}

async function boardDocument({ board, simulate }: ServerOptions): Promise<Document> {
  if (typeof board === "string") return readDocument(board);
  return documentOf(
    "the board",
    board ?? (simulate ? (await import("./board/demo-rack.js")).DEMO_RACK : { version: 1, discover: true }),
  );
}

async function openBoard(options: ServerOptions, settings: Settings): Promise<Board> {
  const { simulate, drift, relay, stateDirectory, partsDirectory, log: warn } = options;
  const document = await boardDocument(options);
  const load = (relayed?: Machine): Promise<Board> =>
    loadBoard(document, { simulate, drift, relayed, stateDirectory, partsDirectory, limits: settings, warn });
  if (relay === undefined) return load();
  const { openRelay } = await import("./backends/linux/relay/machine.js");
  const relayed = await openRelay(relay, { keepaliveMs: settings.keepaliveMs, warn });
  return load(relayed).catch(async (error: unknown) => {
    await relayed.close();
    throw error;
  });
}

function checkedEndpoint(address: string, { tls, access, insecure }: ServerOptions): Endpoint {
  const endpoint = parseEndpoint(address);
  const missing = [tls ? [] : "TLS (--tls-cert and --tls-key)", access ? [] : "an access file (--access)"].flat();
  if (isLocal(endpoint) || insecure || missing.length === 0) return endpoint;
  throw invalid(
    `${formatEndpoint(endpoint)} is beyond loopback, which needs ${missing.join(" and ")}; give --insecure to go without`,
  );
}

export async function startServer(options: ServerOptions): Promise<Server> {
  const { access, log } = options;
  const settings = { ...DEFAULT_SETTINGS, ...options.settings };
  const endpoint = checkedEndpoint(options.listen, options);
  const metricsEndpoint = options.metrics === undefined ? undefined : checkedEndpoint(options.metrics, options);
  const audit =
    options.auditLog === undefined
      ? undefined
      : await AuditLog.open(options.auditLog, options.auditBytes ?? DEFAULT_AUDIT_BYTES, log);

  const board = await openBoard(options, settings);
  audit?.follow(board.tree);
  const tenants = new Tenants(board.tree, settings);
  const desk = new LazyDesk(board);
  const gate = new ServerGate(board, tenants, audit ?? NO_AUDIT, desk);
  const grpc = grpcServer(gate, settings);
  const reloaders: (Reloader | undefined)[] = [];
  const listeners: Listener[] = [];

  const close = async (stopPins?: () => Promise<void>): Promise<void> => {
    for (const reloader of reloaders) reloader?.close();
    for (const listener of listeners) listener.stopAccepting();
    const grants = [...board.holds.all, ...(desk.ifLoaded?.reservations.all ?? [])];
    const ended = Promise.all(grants.map((grant) => grant.end("shutdown")));
    // A turn of the loop, so that each holder is told of its hold's ending and not just of the shutdown.
    await new Promise(setImmediate);
    gate.close();
    await atMost(
      CLEANUP_GRACE_MS,
      Promise.all([ended, stopPins?.()]).then(() => board.close()),
    );
    grpc.tryShutdown(() => {});
    await atMost(GOODBYE_GRACE_MS, Promise.all([listeners[0]?.closed, audit?.close()]));
    grpc.forceShutdown();
    for (const listener of listeners) listener.dropConnections();
  };

  let markStarted = (): void => {};
  const started = new Promise<void>((resolve) => (markStarted = resolve));
  try {
    if (access) reloaders.push(await loadAccess(access, board, tenants, audit ?? NO_AUDIT));
    // With no tenants to name, a client certificate is all that keeps anyone out.
    const requireCert = options.tls?.clientCa !== undefined && (options.tls.requireCert || !access);
    const tls = options.tls && (await loadTls({ ...options.tls, requireCert }, board, audit ?? NO_AUDIT));
    reloaders.push(tls?.reloader);
    const handshake: Handshake = tls?.handshake ?? ((_, accept) => accept);

    const injector = grpc.createConnectionInjector(ServerCredentials.createInsecure());
    const accept = handshake("h2", (socket) => {
      gate.intake.add(socket);
      injector.injectConnection(socket);
    });
    const refusals = {
      connections: handshake("h2", (socket) => turnAway(socket, overSetting("connections", settings.connections))),
      hostConnections: handshake("h2", (socket) =>
        turnAway(socket, overSetting("hostConnections", settings.hostConnections)),
      ),
    };
    listeners.push(
      await listen(endpoint, settings, {
        accept: (socket) => void started.then(() => accept(socket)),
        refuse: (socket, limit) => refusals[limit](socket),
        log,
      }),
    );
    if (metricsEndpoint) {
      const { metricsServer } = await import("./observe/metrics-server.js");
      listeners.push(
        await listen(metricsEndpoint, settings, {
          accept: handshake(
            "http/1.1",
            metricsServer(board, tenants, () => desk.ifLoaded?.reservations.all ?? [], options.pollSensorsMs),
          ),
          refuse: (socket) => socket.destroy(),
          log,
        }),
      );
    }
  } catch (error) {
    await close();
    throw error;
  }

  // Only now, so that a second server that cannot have the address moves no pin. Clients wait for it.
  await board.start();
  await startDpios(board).then(markStarted);
  if (options.pollSensorsMs !== undefined) board.pollSensors(options.pollSensorsMs);
  const [address = "", metricsAddress] = listeners.map((listener) => formatEndpoint(listener.endpoint));
  let closing: Promise<void> | undefined;
  return {
    address,
    metricsAddress,
    board,
    tenants,
    reload: async () => void (await Promise.all(reloaders.map((reloader) => reloader?.reload()))),
    close: () => (closing ??= close(() => stopDpios(board))),
  };
}
