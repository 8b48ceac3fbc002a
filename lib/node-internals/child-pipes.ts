import { executionAsyncResource } from 'node:async_hooks';
import { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { fieldOf } from '../base/failures.js';
import { runtime } from '../base/runtime.js';
import { warnOfMissing } from './probe.js';

/** Node's is a socket with no address, and Bun's a plain stream with a `ref` method. */
export function mayBePipeOfChild(stream: Readable): boolean {
  if (stream instanceof Socket) return stream.remoteAddress === undefined;
  return runtime() === 'Bun' && stream.constructor === Readable && 'ref' in stream;
}

type Resumer = 'the exit of its child' | 'the program' | 'unknown';

/** What can be seen of the running tick. Undefined until a tick of this package's own has shown it. */
let sight: 'its arguments' | 'only that it is one' | 'nothing' | undefined;

/**
 * Gives a function to call inside `pipe.resume()`. A pipe does not know its child, and gets no event for the exit. But Node
 * resumes it in a tick of its own, whose argument is the child. Bun and Deno give no such sign.
 */
export function watchResumers(pipe: Readable): () => Resumer {
  if (sight === undefined && runtime() === 'Node') process.nextTick(probeTick, pipe);
  return () => {
    const pipes = fieldOf(argumentOfTick(), 'stdio');
    if (Array.isArray(pipes) && pipes.includes(pipe)) return 'the exit of its child';
    if (sight === 'only that it is one' && !isInTick()) return 'the program';
    return sight === 'its arguments' ? 'the program' : 'unknown';
  };
}

/** A tracer's wrapper of `nextTick` may hide the arguments too. */
function probeTick(argument: unknown): void {
  if (argumentOfTick() === argument) {
    sight = 'its arguments';
    return;
  }
  sight = isInTick() ? 'only that it is one' : 'nothing';
  warnOfMissing('args', "`read` rejects if over 4 MB wait for it in a pipe after its child's exit");
}

function isInTick(): boolean {
  return 'args' in executionAsyncResource();
}

function argumentOfTick(): unknown {
  return fieldOf(fieldOf(executionAsyncResource(), 'args'), 0);
}
