import type { Server } from 'node:net';
import type { Method } from '../base/patch.js';

/** The calls of `server.close(callback)` while a server is served, answered as Node answers them. */
export class CloseCallbacks {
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
