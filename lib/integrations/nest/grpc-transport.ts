// Nest makes and binds its grpc-js server by itself, perhaps before `serveNest` is called, so `serveGrpc` cannot serve it.
// One more interceptor follows its calls. This file must not import grpc-js, which may not be installed.
import { ignore } from '../../base/failures.js';
import { patch } from '../../base/patch.js';
import type { Tally } from '../../base/tally.js';
import { expireIfAtDeadline } from '../../grpc/deadline.js';
import { isEndless } from '../../grpc/endless-methods.js';
import { type Context, wait } from '../../index.js';
import { unsupported } from '../../node-internals/probe.js';
import { beginWork } from '../../work/begin.js';
import { holdOnceDone } from '../shared/holds.js';
import type { Origin } from './handlers.js';
import { patchNest, type Transport, type WindDown } from './nest-internals.js';

/** After the last call, how long a client may take to read its answer and close. One that is asleep never does. */
const WAIT_FOR_CLIENTS_TO_CLOSE = 1000;

const STOPPING = { code: 14, details: 'The server is stopping' };
const TOO_LATE = { code: 4, details: 'Deadline exceeded' };

interface GrpcServer {
  interceptors?: unknown[];
  tryShutdown(callback: () => void): void;
  forceShutdown(): void;
}

interface Definition {
  path: string;
  responseStream: boolean;
}

interface Wire {
  getDeadline(): Date | number;
  sendStatus(status: { code: number }): void;
}

interface Listener {
  onReceiveMetadata(metadata: object): void;
  /** It comes at every ending. */
  onCancel(): void;
}

/** @internal */
export function adoptGrpcTransport(
  ctx: Context,
  transport: Transport,
  inHand: Tally,
): { windDown: WindDown; originOf: (args: unknown[]) => Origin | undefined } {
  /** By their Metadata. */
  const calls = new WeakMap<object, Origin>();

  const intercept = (definition: Definition, wire: Wire): Wire => {
    patch(wire, 'start', (start, [listener]: [Listener]) => {
      let hasEnded = false;
      let end = ignore;
      return start({
        ...listener,
        onReceiveMetadata(metadata: object) {
          // An earlier interceptor may have held the metadata back until after the end.
          if (!hasEnded) end = beginCall(ctx, { definition, wire, inHand }, (origin) => calls.set(metadata, origin));
          listener.onReceiveMetadata(metadata);
        },
        onCancel() {
          hasEnded = true;
          end();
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
    windDown: () => shutDown(ctx, transport, inHand),
    // A handler of `@GrpcStreamCall` gets the call, and every other gets the metadata second.
    originOf: ([call, metadata]) =>
      calls.get(metadata as object) ?? calls.get((call as { metadata: object } | undefined)?.metadata as object),
  };
}

/** Gives the call a context, which ends the call when it ends itself. Call the result when the call is over. */
function beginCall(
  parent: Context,
  { definition, wire, inHand }: { definition: Definition; wire: Wire; inHand: Tally },
  onBegun: (origin: Origin) => void,
): () => void {
  const options = { name: definition.path };
  const deadline = Number(wire.getDeadline());
  const ctx = deadline === Infinity ? parent.withCancel(options) : parent.withDeadline(deadline, options);
  const timeout = deadline === ctx.deadline ? ctx.remaining : undefined;
  const entry = beginWork(ctx, 'request', definition.path);
  inHand.add();

  let sent: { code: number } | undefined;
  let isOver = false;
  patch(wire, 'sendStatus', (sendStatus, [status]: [{ code: number }]) => {
    if (sent) return;
    sent = status;
    sendStatus(status);
  });
  const giveWay = (): void => {
    if (!isOver) wire.sendStatus(ctx.err?.code === 'DEADLINE_EXCEEDED' && timeout !== undefined ? TOO_LATE : STOPPING);
  };
  (isEndless(definition) ? ctx.untilDrain : ctx).onDone(giveWay);
  const answers = definition.responseStream ? 'stream' : 'one';
  onBegun({ ctx, answers, hold: (name) => holdOnceDone(ctx, name), onGiveWay: giveWay });

  return () => {
    isOver = true;
    if (timeout !== undefined && (!sent || sent.code === TOO_LATE.code)) expireIfAtDeadline(ctx, timeout);
    ctx.cancel(sent ? 'finished' : 'disconnected');
    inHand.remove();
    entry.end();
  };
}

async function shutDown(ctx: Context, transport: Transport, inHand: Tally): Promise<void> {
  const server = transport.grpcClient as GrpcServer | null | undefined;
  if (!server) return;
  // Nest's own close then finds nothing to wait for.
  transport.grpcClient = null;
  const closed = new Promise<void>((resolve) => server.tryShutdown(() => resolve()));
  do {
    await wait(ctx, inHand.empty()).catch(ignore);
    const untilCut = ctx.withoutCancel().withTimeout(WAIT_FOR_CLIENTS_TO_CLOSE);
    await wait(untilCut, closed).catch(ignore);
    untilCut.cancel();
  } while (inHand.count > 0 && !ctx.err);
  server.forceShutdown();
}
