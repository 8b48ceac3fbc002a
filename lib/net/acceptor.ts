import type { AddressInfo, ListenOptions, Server } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { ignore } from '../base/failures.js';
import { type Method, patch } from '../base/patch.js';
import { hasOnlyOwnClose, hasSocketsInChildren, ignoringChildren, stopListening } from '../node-internals/servers.js';

export interface AcceptorEvents {
  onListening(address: AddressInfo | string): void;
  onListenError(error: unknown): void;
  onAcceptError(error: unknown): void;
  /** `server.close()` was called from outside. */
  onCloseRequest(): void;
  /** Any other event of the server. `emit` hands it on to the server's listeners. */
  onEvent(emit: Method, args: unknown[]): unknown;
}

const adopted = new WeakSet<Server>();
const lateGuards = new WeakMap<Server, () => void>();

/**
 * A server's listening socket, while it is served. It sees the server's events by wrapping `emit`: a listener
 * for 'upgrade', 'connect' or 'checkContinue' would change how the server answers.
 */
export class Acceptor {
  readonly #server: Server;
  readonly #events: AcceptorEvents;
  readonly #ownClose: () => void;
  readonly #restorers: (() => void)[];
  readonly #closeCallbacks = new CloseCallbacks();
  #state: 'not listening' | 'starting' | 'listening' | 'closing' | 'closed' = 'not listening';
  #isStopped = false;
  #closed = Promise.resolve();
  #onStarted = ignore;
  #onClosed = ignore;

  constructor(call: string, server: Server, events: AcceptorEvents) {
    if (adopted.has(server)) throw new Error(`${call}: this server is being served already.`);
    adopted.add(server);
    lateGuards.get(server)?.();
    this.#server = server;
    this.#events = events;
    this.#ownClose = server.close.bind(server);
    this.#restorers = [
      patch(server, 'emit', (emit, args) => this.#intercept(emit, args)),
      patch(server, 'close', (_, [callback]) => {
        this.#closeCallbacks.add(callback, { isRunning: server.listening || this.hasListened });
        events.onCloseRequest();
        return server;
      }),
    ];
  }

  /** Resolves when the attempt to listen is over, either way. */
  async start(listen: ListenOptions | undefined): Promise<void> {
    if (!listen) {
      if (this.#server.listening) this.#onListening();
      return;
    }
    this.#state = 'starting';
    const started = new Promise<void>((resolve) => (this.#onStarted = resolve));
    try {
      this.#server.listen(listen);
    } catch (error) {
      this.#onListenError(error);
    }
    await started;
  }

  stopAccepting(): void {
    this.#isStopped = true;
    if (this.#state !== 'listening') return;
    this.#state = 'closing';
    this.#closed = new Promise((resolve) => (this.#onClosed = resolve));
    const close = (): void => stopListening(this.#server, this.#ownClose);
    // Node calls a close() callback only when child processes have closed the sockets that were sent to them.
    if (this.#closeCallbacks.isAwaited && hasSocketsInChildren(this.#server)) close();
    else ignoringChildren(this.#server, close);
  }

  /** Gives up a listen that is still waiting, for a name to be looked up or for a cluster's primary. */
  abandonListen(): void {
    if (this.#state !== 'starting') return;
    stopListening(this.#server, this.#ownClose);
    this.#endAttempt();
  }

  /** Whether it has listened while it was served. If not, any connections that it has are someone else's. */
  get hasListened(): boolean {
    return this.#state === 'listening' || this.#state === 'closing' || this.#state === 'closed';
  }

  /** Call when no known connection is left. Resolves when those from before the adoption are gone too. */
  finishClosing(): Promise<void> {
    // Now the server's own close() does no harm, and it frees the timer that checks headersTimeout.
    const isDue = this.hasListened ? !hasOnlyOwnClose(this.#server) : this.#closeCallbacks.wasCloseCalled;
    if (isDue) ignoringChildren(this.#server, this.#ownClose);
    return this.#closed;
  }

  async release({ mayListenLater }: { mayListenLater: boolean }): Promise<void> {
    // Closing twice makes a second 'close' event, which must be swallowed before `emit` is given back.
    if (this.hasListened) await setImmediate();
    else if (mayListenLater) closeWhenListening(this.#server);
    for (const restore of this.#restorers) restore();
    adopted.delete(this.#server);
    this.#closeCallbacks.callAll(this.#server);
  }

  #intercept(emit: Method, args: unknown[]): unknown {
    switch (args[0]) {
      case 'listening':
        try {
          return emit(...args);
        } finally {
          this.#onListening();
        }
      case 'close':
        return this.#onClose(emit, args);
      case 'error':
        return this.#onError(emit, args);
      default:
        return this.#events.onEvent(emit, args);
    }
  }

  #onListening(): void {
    // A server that was adopted in the tick of its listen() is seen twice.
    if (this.#state === 'listening' || !this.#server.listening) return;
    this.#state = 'listening';
    this.#onStarted();
    if (this.#isStopped) this.stopAccepting();
    // Node does not know the path of a Unix socket that was inherited as a descriptor.
    else this.#events.onListening(this.#server.address() ?? '');
  }

  #onClose(emit: Method, args: unknown[]): unknown {
    if (this.#state === 'closed') return false;
    if (this.hasListened && !this.#server.listening) {
      this.#state = 'closed';
      this.#onClosed();
      // It may have been closed past the override, by someone who took hold of `close` earlier.
      this.#events.onCloseRequest();
    }
    return emit(...args);
  }

  /** Errors are kept from the server's listeners, since `ws` would re-emit them as uncaught ones. */
  #onError(emit: Method, args: unknown[]): unknown {
    const isCallersListen = this.#state === 'not listening';
    if (isCallersListen || this.#state === 'starting') this.#onListenError(args[1]);
    else this.#events.onAcceptError(args[1]);
    // But whoever called listen() is waiting to hear how it went.
    return isCallersListen && this.#server.listenerCount('error') > 0 ? emit(...args) : true;
  }

  #onListenError(error: unknown): void {
    this.#endAttempt();
    this.#events.onListenError(error);
  }

  #endAttempt(): void {
    this.#state = 'not listening';
    this.#onStarted();
  }
}

/** A framework may still be on its way to listen() when the drain has come and gone. */
function closeWhenListening(server: Server): void {
  // A microtask runs after the framework's own listener, which expects an address, and before anything is accepted.
  const close = (): void => void Promise.resolve().then(() => server.close());
  server.once('listening', close);
  lateGuards.set(server, () => server.off('listening', close));
}

/** The calls of `server.close(callback)` while a server is served, answered as Node answers them. */
class CloseCallbacks {
  #wasCloseCalled = false;
  /** The callback of the call that closed the server. */
  #first: Method | undefined;
  /** Those of the calls that found nothing to close. */
  readonly #refused: Method[] = [];

  get wasCloseCalled(): boolean {
    return this.#wasCloseCalled;
  }

  get isAwaited(): boolean {
    return this.#first !== undefined;
  }

  /** A drain is no call of close(), so the first one after it still succeeds. */
  add(callback: unknown, { isRunning }: { isRunning: boolean }): void {
    const closesIt = isRunning && !this.#wasCloseCalled;
    this.#wasCloseCalled = true;
    if (typeof callback !== 'function') return;
    if (closesIt) this.#first = callback as Method;
    else this.#refused.push(callback as Method);
  }

  /** Each in a microtask of its own, so that what one throws is uncaught, and is not the serve function's failure. */
  callAll(server: Server): void {
    queueMicrotask(() => this.#first?.call(server));
    for (const callback of this.#refused) queueMicrotask(() => callback(notRunningError()));
  }
}

function notRunningError(): Error {
  return Object.assign(new Error('Server is not running.'), { code: 'ERR_SERVER_NOT_RUNNING' });
}
