// A command-line program ends when nobody reads its output any more. Node ignores SIGPIPE, and `console.log` hides the first
// write that fails, so the program has to watch the stream itself.

import { errorMonitor } from 'node:events';
import { isObject } from '../base/arguments.js';
import { fieldOf } from '../base/failures.js';
import { activeHandles } from '../node-internals/process.js';
import { ignoreErrorsOf, isPiped, isReaderGone } from './standard-streams.js';

export class ClosedStdout {
  readonly #onClosed: () => void;
  #isClosed = false;

  constructor(onClosed: () => void) {
    this.#onClosed = onClosed;
    whenStdoutIsOpen((stdout) => stdout.on(errorMonitor, (error) => this.#onError(error)));
  }

  /** Whether a failure is only the closed pipe. A command that shares the pipe may be the first to find that out. */
  explains(error: unknown): boolean {
    if (fieldOf(error, 'signal') === 'SIGPIPE' && isPiped('stdout')) this.#noteClosed();
    else if (!isReaderGone(error)) return false;
    return this.#isClosed;
  }

  #onError(error: unknown): void {
    if (isReaderGone(error)) this.#noteClosed();
  }

  #noteClosed(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    ignoreErrorsOf(process.stdout);
    this.#onClosed();
  }
}

/** It does not open the stream itself, for the reason given in standard-streams.ts. */
function whenStdoutIsOpen(listener: (stdout: NodeJS.EventEmitter) => void): void {
  const descriptor = Object.getOwnPropertyDescriptor(process, 'stdout');
  const isOpen = activeHandles().some((handle) => isObject(handle) && handle.fd === 1);
  if (isOpen || !descriptor?.get || !descriptor.configurable) return listener(process.stdout);
  Object.defineProperty(process, 'stdout', {
    ...descriptor,
    get() {
      Object.defineProperty(process, 'stdout', descriptor);
      listener(process.stdout);
      return process.stdout;
    },
  });
}
