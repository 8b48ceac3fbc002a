import { executionAsyncResource } from 'node:async_hooks';
import type { ChildProcess } from 'node:child_process';
import { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { runtime } from '../base/runtime.js';

/** Node's is a socket with no address, and Bun's a plain stream with a `ref` method. */
export function mayBePipeOfChild(stream: Readable): boolean {
  if (stream instanceof Socket) return stream.remoteAddress === undefined;
  return runtime() === 'Bun' && stream.constructor === Readable && 'ref' in stream;
}

/**
 * Call inside `pipe.resume()`. A pipe does not know its child, and gets no event for the exit. But Node resumes it in a
 * tick of its own, whose argument is the child. Bun and Deno give no such sign.
 */
export function whoResumes(pipe: Readable): 'the exit of its child' | 'the program' | 'unknown' {
  if (runtime() !== 'Node') return 'unknown';
  const { args } = executionAsyncResource() as { args?: Partial<ChildProcess>[] };
  const pipes: unknown = args?.[0]?.stdio;
  return Array.isArray(pipes) && pipes.includes(pipe) ? 'the exit of its child' : 'the program';
}
