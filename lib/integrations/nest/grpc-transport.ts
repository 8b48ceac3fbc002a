// Nest makes and binds its grpc-js server by itself, perhaps before `serveNest` is called, so `serveGrpc` cannot serve it.
// One more interceptor follows its calls. This file must not import grpc-js, which may not be installed.
import type { EventEmitter } from 'node:events';
import type { Http2Session, ServerHttp2Stream } from 'node:http2';
import { ignore } from '../../base/failures.js';
import { patch } from '../../base/patch.js';
import type { Tally } from '../../base/tally.js';
import { pingWhileClosing } from '../../grpc/keepalive.js';
import { LostCalls } from '../../grpc/lost-calls.js';
import { type Context, wait } from '../../index.js';
import type { Server } from '../../net/handler-watch.js';
import { unsupported } from '../../node-internals/probe.js';
import { type Definition, GrpcCall, type Wire } from './grpc-call.js';
import type { Origin } from './handlers.js';
import { patchNest, type Transport, type WindDown } from './nest-internals.js';

/** After the last call, how long a client may take to read its answer and close. One that is asleep never does. */
const WAIT_FOR_CLIENTS_TO_CLOSE = 1000;

interface GrpcServer {
  interceptors?: unknown[];
  http2Servers?: Map<unknown, { sessions: Set<Http2Session> }>;
  tryShutdown(callback: () => void): void;
  forceShutdown(): void;
}

interface Listener {
  onReceiveMetadata(metadata: object): void;
  /** It comes at every ending. */
  onCancel(): void;
}

/** @internal */
export function adoptGrpcTransport(
  application: Server,
  transport: Transport,
  inHand: Tally,
): { windDown: WindDown; originOf: (args: unknown[]) => Origin | undefined } {
  /** By their Metadata. */
  const calls = new WeakMap<object, GrpcCall>();

  const lostCalls = new LostCalls(application.ctx);

  const intercept = (definition: Definition, wire: Wire): Wire => {
    const stream = streamBelow(wire);
    const session = stream?.session;
    patch(wire, 'start', (start, [listener]: [Listener]) => {
      let hasEnded = false;
      let call: GrpcCall | undefined;
      return start({
        ...listener,
        onReceiveMetadata(metadata: object) {
          // An earlier interceptor may have held the metadata back until after the end.
          if (!hasEnded) call = new GrpcCall(application, definition, wire, inHand);
          if (call) calls.set(metadata, call);
          listener.onReceiveMetadata(metadata);
        },
        onCancel() {
          hasEnded = true;
          if (session && hasLostConnection(session) && call && !call.hasStatus) lostCalls.note(stream, definition.path);
          call?.end();
          listener.onCancel();
        },
      });
    });
    return wire;
  };
  const adoptServer = (): void => {
    const server = transport.grpcClient as GrpcServer | null | undefined;
    if (!server) return;
    if (!server.interceptors) throw unsupported('@grpc/grpc-js', 'interceptors');
    server.interceptors = [...server.interceptors, intercept];
  };
  if (transport.grpcClient) adoptServer();
  else {
    patchNest(transport, 'bindEvents', (bindEvents) => {
      adoptServer();
      return bindEvents();
    });
  }

  return {
    windDown: () => shutDown(application.ctx, transport, inHand),
    originOf([first, metadata]) {
      // A handler of `@GrpcStreamCall` gets grpc-js's own call, and every other gets the metadata second.
      const stream = first as EventEmitter & { metadata: object };
      return calls.get(metadata as object) ?? calls.get(stream.metadata)?.handedOverAs(stream);
    },
  };
}

/** Each interceptor keeps the call that it was given, and grpc-js's own has the stream. */
function streamBelow(wire: object): ServerHttp2Stream | undefined {
  const { nextCall, stream } = wire as { nextCall?: object; stream?: ServerHttp2Stream };
  return nextCall ? streamBelow(nextCall) : stream;
}

/** In Node 20.19.0 and 22.3, a session outlives its socket until its streams have closed. */
function hasLostConnection(session: Http2Session): boolean {
  return session.destroyed || session.socket.destroyed;
}

async function shutDown(ctx: Context, transport: Transport, inHand: Tally): Promise<void> {
  const server = transport.grpcClient as GrpcServer | null | undefined;
  if (!server) return;
  // Nest's own close then finds nothing to wait for.
  transport.grpcClient = null;
  for (const { sessions } of server.http2Servers?.values() ?? []) sessions.forEach(pingWhileClosing);
  const closed = new Promise<void>((resolve) => server.tryShutdown(() => resolve()));
  do {
    await wait(ctx, inHand.empty()).catch(ignore);
    const untilCut = ctx.withoutCancel().withTimeout(WAIT_FOR_CLIENTS_TO_CLOSE);
    await wait(untilCut, closed).catch(ignore);
    untilCut.cancel();
  } while (inHand.count > 0 && !ctx.err);
  server.forceShutdown();
}
