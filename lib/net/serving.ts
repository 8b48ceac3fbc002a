import type { Server, Socket } from 'node:net';
import { Timer } from '../base/clock.js';
import { type Failure, fieldOf, ignore } from '../base/failures.js';
import type { Method } from '../base/patch.js';
import { turns } from '../base/turns.js';
import { endedBy } from '../context/ended-by.js';
import { nameOf } from '../context/snapshot/snapshot.js';
import type { CancelContext, Context } from '../context/types.js';
import { warning } from '../logging/line.js';
import { callSafely, log, logFailure } from '../logging/log.js';
import { tellOfRuntime } from '../logging/other-runtimes.js';
import { acceptedSocket } from '../node-internals/sockets.js';
import { wait } from '../tasks/wait.js';
import { beginOwner, beginWork, deriveUnnamed } from '../work/begin.js';
import type { Entry, Group } from '../work/group.js';
import { stopPresuming } from '../work/presumed.js';
import { Acceptor } from './acceptor.js';
import { Connection } from './connection.js';
import { ClosedSockets } from './delivery/closed-sockets.js';
import { coverHandler, HandlerWatch, warnOfUnfinished } from './handler-watch.js';
import type { ServeOptions } from './serve-options.js';

/** An HTTP/2 answer takes a turn of the event loop for each of its headers, data and trailers. */
const TURNS_BEFORE_CUT = 5;

const CUT_SHORT: unknown[] = ['ERR_STREAM_PREMATURE_CLOSE', 'ECONNRESET'];

const REMIND_TO_LISTEN_AFTER = 5000;
const DEFAULT_LINGER = 250;

/** From here on, reading the kernel's table takes long enough to delay a stop. */
const MANY_CONNECTIONS = 500;

/** What HTTP, gRPC and TCP each add to a served server. */
export interface Protocol {
  /** Sees each event of the server, and hands it on with `emit(...args)`. */
  onEvent(emit: Method, args: unknown[]): unknown;
  /** The serve function's own `listen` has succeeded. */
  onListening?(): void;
  /** After a fault, such as a port that is in use, the server may be served again. */
  onDrain?(facts: { isFault: boolean }): void;
  /** Unless the server has listened while it was served, connections that are not known here are someone else's. */
  onCut?(facts: { ownsAllConnections: boolean }): void;
}

/** One run of a serve function: its context, its connections, and the work that it waits for. */
export class Serving {
  readonly ctx: CancelContext;
  /** Its connections, requests and handlers, and the work below those. */
  readonly group: Group;
  /** The handlers of releases 0.1.0 and 0.2.0 count themselves through this. */
  readonly pending = countingIn(this);
  /** This server, in the group above it. */
  readonly #entry: Entry;
  readonly #call: string;
  readonly #options: ServeOptions;
  readonly #connections = new Map<Socket, Connection>();
  readonly #closedSockets = new ClosedSockets();
  #isDraining = false;
  #isCut = false;
  #fault: Failure | undefined;

  constructor(call: string, ctx: Context, options: ServeOptions = {}) {
    const name = call.slice(0, call.indexOf('('));
    this.ctx = deriveUnnamed(ctx, name);
    const { entry, inner } = beginOwner(this.ctx, 'server', name);
    this.#entry = entry;
    this.group = inner;
    inner.server = entry;
    this.#call = call;
    this.#options = options;
    tellOfRuntime(ctx);
  }

  async run(server: Server, protocol: Protocol): Promise<void> {
    try {
      await this.#serve(this.#adopt(server, protocol), protocol);
    } finally {
      this.#entry.end();
    }
    if (this.#fault) throw this.#fault.error;
  }

  /** For work that the server waits for, and that has no context of its own. */
  begin(kind: 'request' | 'step' | 'chore', name: string): Entry {
    return beginWork(this.ctx, kind, name, { group: this.group, hasOwnContext: false });
  }

  /** For HTTP/1, whose connections keep their own lists of requests: 1 for each that arrives, and -1 at its end. */
  noteRequests(change: 1 | -1): void {
    this.#entry.noteItems(change);
  }

  /** Also for a socket that was accepted before the server was adopted. */
  connectionOf(socket: Socket): Connection {
    const accepted = acceptedSocket(socket);
    const connection = this.#connections.get(accepted) ?? this.#track(accepted);
    if (socket !== accepted) connection.secureWith(socket);
    return connection;
  }

  /** A handler's failure, unless it is only the end of its context. */
  fail(error: unknown, ctx: Context): void {
    if (!endedBy(ctx, error)) this.#report(error, ctx);
  }

  /**
   * Whether `error` is only the end of `ctx`, or what Node's own `for await` and `pipeline` throw when cancellation
   * cuts their socket. Closing on request is no failure.
   */
  isNormalEnd(ctx: Context, error: unknown): boolean {
    if (endedBy(ctx, error)) return true;
    return this.#isCut && CUT_SHORT.includes(fieldOf(error, 'code'));
  }

  #report(error: unknown, ctx: Context): void {
    const { onError } = this.#options;
    callSafely('onError', () => (onError ? onError(error, ctx) : logFailure(nameOf(ctx), error, ctx)), ctx);
  }

  #adopt(server: Server, protocol: Protocol): Acceptor {
    const onFault = (error: unknown): void => {
      this.#fault ??= { error };
      this.ctx.cancel(error);
    };
    return new Acceptor(this.#call, server, {
      onListening: (address) => {
        try {
          if (this.ctx.draining) return;
          this.#options.onListening?.(address);
          if (this.#options.listen) protocol.onListening?.();
        } catch (error) {
          onFault(error);
        }
      },
      onListenError: onFault,
      onAcceptError: (error) => this.#report(error, this.ctx),
      onCloseRequest: () => this.ctx.drain('server.close()'),
      onEvent: (emit, args) => {
        if (args[0] === 'connection') this.connectionOf(args[1] as Socket);
        return protocol.onEvent(emit, args);
      },
    });
  }

  async #serve(acceptor: Acceptor, protocol: Protocol): Promise<void> {
    const { ctx } = this;
    const drained = new Promise<void>((resolve) => {
      ctx.untilDrain.onDone(() => {
        resolve();
        this.#isDraining = true;
        HandlerWatch.lookAtAnswered();
        acceptor.stopAccepting();
        protocol.onDrain?.({ isFault: this.#fault !== undefined });
        for (const connection of this.#connections.values()) connection.drain();
        if (this.#connections.size < MANY_CONNECTIONS) return;
        for (const connection of this.#connections.values()) connection.askKernelEarly();
      });
    });
    const cut = (): void => this.#cut(acceptor, protocol);
    const stopWatchingForCancel = ctx.onDone(() => {
      stopPresuming(this.group);
      void letHandlersAnswer().then(cut);
    });
    await acceptor.start(ctx.draining ? undefined : this.#options.listen);
    const reminder = this.#options.listen
      ? undefined
      : new Timer(REMIND_TO_LISTEN_AFTER, () => this.#remind(acceptor)).unref();
    await drained;
    reminder?.clear();
    await this.group.whenIdle();
    await wait(ctx, acceptor.finishClosing()).catch(ignore);
    // A connection from before the adoption may have brought work in the meantime.
    await this.group.whenIdle();
    await this.#closedSockets.sent(ctx);
    // Cut before releasing the server. Afterwards it may be served again, and a late cut would hit the new connections.
    const isCancelled = !stopWatchingForCancel();
    if (isCancelled) cut();
    else warnOfUnfinished(this.#entry.name, this);
    await acceptor.release({ mayListenLater: !this.#options.listen && !this.#fault });
  }

  /** A forgotten `listen` looks just like a framework that has yet to call it. */
  #remind(acceptor: Acceptor): void {
    if (acceptor.hasListened || this.#connections.size > 0) return;
    const advice =
      'Pass { listen: { port } }, or call its listen(). If you have, that may have failed before this call.';
    log(warning('not-listening', `${this.#call}: the server is not listening yet. ${advice}`), this.ctx);
  }

  #track(socket: Socket): Connection {
    const connection = new Connection(this.ctx, socket, this.#options.linger ?? DEFAULT_LINGER);
    if (connection.isGone) return connection;
    this.#connections.set(socket, connection);
    const entry = this.begin('chore', 'connection');
    connection.whenGone(() => {
      const { portPair, delivery } = connection;
      if (portPair && connection.wasClosedAfterAnswer) this.#closedSockets.add(portPair, delivery);
      this.#connections.delete(socket);
      entry.end();
    });
    if (this.#isCut) connection.cut();
    else if (this.#isDraining) connection.closeWhenQuiet();
    return connection;
  }

  #cut(acceptor: Acceptor, protocol: Protocol): void {
    if (this.#isCut) return;
    this.#isCut = true;
    for (const connection of this.#connections.values()) connection.cut();
    protocol.onCut?.({ ownsAllConnections: acceptor.hasListened });
    acceptor.abandonListen();
  }
}

/** A handler is a step under `ctx`, so its server waits for it even after that context is done. */
export function beginHandler(serving: Serving, ctx: Context, name: string): Entry {
  const { group } = serving as Partial<Serving>;
  const entry = beginWork(ctx, 'step', name, { group });
  entry.alsoAfterEnd(coverHandler(ctx));
  if (group) return entry;
  // The server belongs to a copy of release 0.1.0 or 0.2.0.
  serving.pending.add();
  entry.alsoAfterEnd(() => serving.pending.remove());
  return entry;
}

function countingIn(serving: Serving): { add(): void; remove(): void } {
  const entries: Entry[] = [];
  return { add: () => entries.push(serving.begin('step', 'handler')), remove: () => entries.pop()?.end() };
}

function letHandlersAnswer(): Promise<void> {
  return turns(TURNS_BEFORE_CUT);
}
