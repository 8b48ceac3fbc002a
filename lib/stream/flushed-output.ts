// When a child process exits, Node resumes its pipes so that they reach their end and close. That throws away what is
// in them, unless a 'readable' listener is there. `for await` keeps one, but between two calls of `read` there is none.
// Holding the pipe back would not do: a program that has read all that it wants may be waiting for the child's 'close'.
// So the pipe flows as Node intends, and what comes out is kept for the next `read`.

import { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { patch } from '../base/patch.js';

/** More than any pipe holds. A process that the child left behind has to wait once it has written this much. */
const MOST_KEPT = 4 * 2 ** 20;

const outputs = new WeakMap<object, FlushedOutput>();

/** From the first call on, what Node flushes from `stream` is kept. Undefined for what cannot be a child's pipe. */
export function flushedOutputOf(stream: Readable): FlushedOutput | undefined {
  if (!(stream instanceof Socket) || stream.remoteAddress !== undefined) return undefined;
  const output = outputs.get(stream) ?? new FlushedOutput(stream);
  outputs.set(stream, output);
  return output;
}

/** Whether something of the program's own listens for the stream's chunks. */
export function hasOtherReader(stream: Readable): boolean {
  const listeners = [...stream.listeners('data'), ...stream.listeners('readable')];
  return listeners.some((listener) => listener !== outputs.get(stream)?.keep);
}

class FlushedOutput {
  readonly #pipe: Socket;
  readonly #chunks: (Buffer | string)[] = [];
  #length = 0;

  constructor(pipe: Socket) {
    this.#pipe = pipe;
    patch(pipe, 'resume', (resume) => {
      // A program that resumes the pipe itself means to take or discard the rest.
      if (!isCalledForExitOfChild(watchedResume)) this.#stopKeeping();
      else if (!hasOtherReader(pipe)) this.#startKeeping();
      return resume();
    });
    const watchedResume = Reflect.get(pipe, 'resume');
  }

  /** The oldest chunk that was kept. If there is none, the caller must start to read the pipe in this same tick. */
  take(): Buffer | string | undefined {
    const chunk = this.#chunks.shift();
    if (chunk === undefined) this.#stopKeeping();
    else this.#length -= chunk.length;
    return chunk;
  }

  readonly keep = (chunk: Buffer | string): void => {
    if (hasOtherReader(this.#pipe)) return this.#stopKeeping();
    this.#chunks.push(chunk);
    this.#length += chunk.length;
    if (this.#length > MOST_KEPT) this.#pipe.pause();
  };

  #startKeeping(): void {
    // Unlike `on`, this does not call `resume` in its turn.
    this.#pipe.prependListener('data', this.keep);
  }

  #stopKeeping(): void {
    this.#pipe.off('data', this.keep);
  }
}

/** A pipe does not know its child, and gets no event for the exit. Only the caller of `resume` gives that away. */
function isCalledForExitOfChild(resume: () => unknown): boolean {
  const trace: { stack?: unknown } = {};
  const limit = Error.stackTraceLimit;
  // Unlike an assignment, Reflect.set does not throw where Error is frozen.
  Reflect.set(Error, 'stackTraceLimit', 1);
  Error.captureStackTrace(trace, resume);
  Reflect.set(Error, 'stackTraceLimit', limit);
  return String(trace.stack).includes('node:internal/child_process');
}
