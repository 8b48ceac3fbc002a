// When a child process exits, Node resumes its pipes so that they reach their end and close. That throws away what is
// in them, unless a 'readable' listener is there. `for await` keeps one, but between two calls of `read` there is none.
// Holding the pipe back would not do: a program that has read all that it wants may be waiting for the child's 'close'.
// So the pipe flows as Node intends, and what comes out is kept for the next `read`.

import type { Readable } from 'node:stream';
import { patch } from '../base/patch.js';
import { mayBePipeOfChild, watchResumers } from '../node-internals/child-pipes.js';

/** More than any pipe holds. A process that the child left behind has to wait once it has written this much. */
const MOST_KEPT = 4 * 2 ** 20;

const DISCARDED =
  'read(ctx, stream): over 4 MB came through this pipe while nothing read it, and was dropped. Read it with `for await`.';

const outputs = new WeakMap<object, FlushedOutput>();

/** From the first call on, what Node flushes from `stream` is kept. Undefined for what cannot be a child's pipe. */
export function flushedOutputOf(stream: Readable): FlushedOutput | undefined {
  if (!mayBePipeOfChild(stream)) return undefined;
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
  readonly #pipe: Readable;
  readonly #chunks: (Buffer | string)[] = [];
  #length = 0;
  #mayBeUnwanted = false;
  #hasDiscarded = false;

  constructor(pipe: Readable) {
    this.#pipe = pipe;
    const whoResumes = watchResumers(pipe);
    patch(pipe, 'resume', (resume) => {
      const caller = whoResumes();
      this.#mayBeUnwanted = caller === 'unknown';
      this.#stopKeeping();
      // A program that resumes the pipe itself means to take or discard the rest.
      if (caller !== 'the program' && !hasOtherReader(pipe)) this.#startKeeping();
      return resume();
    });
  }

  /** The oldest chunk that was kept. If there is none, the caller must start to read the pipe in this same tick. */
  take(): Buffer | string | undefined {
    if (this.#hasDiscarded) throw new Error(DISCARDED);
    const chunk = this.#chunks.shift();
    if (chunk === undefined) this.#stopKeeping();
    else this.#length -= chunk.length;
    return chunk;
  }

  readonly keep = (chunk: Buffer | string): void => {
    if (hasOtherReader(this.#pipe)) return this.#stopKeeping();
    this.#chunks.push(chunk);
    this.#length += chunk.length;
    if (this.#length <= MOST_KEPT) return;
    if (this.#mayBeUnwanted) this.#discard();
    else this.#pipe.pause();
  };

  /** This much comes only from a process that still runs, so it was most likely the program that resumed the pipe. */
  #discard(): void {
    this.#hasDiscarded = true;
    this.#stopKeeping();
    this.#chunks.length = 0;
    this.#length = 0;
  }

  #startKeeping(): void {
    // Unlike `on`, this does not call `resume` in its turn.
    this.#pipe.prependListener('data', this.keep);
  }

  #stopKeeping(): void {
    this.#pipe.off('data', this.keep);
  }
}
