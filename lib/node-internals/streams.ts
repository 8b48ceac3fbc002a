import { Readable, type Writable } from 'node:stream';
import { runtime } from '../base/runtime.js';
import { hasField, symbolOf, warnOfMissing } from './probe.js';

/** A flag of a stream's private state, or undefined if Node has no such flag. */
function flagOf(
  stream: object,
  state: '_readableState' | '_writableState',
  flag: string,
  instead: string,
): boolean | undefined {
  if (!hasField(stream, state, instead)) return undefined;
  const flags = Reflect.get(stream, state) as Record<string, boolean>;
  return hasField(flags, flag, instead) ? flags[flag] : undefined;
}

/** Whether a stream has asked for more data, and has had neither that nor its end. */
export function isReading(stream: Readable): boolean {
  if (stream.destroyed) return false;
  return (
    flagOf(stream, '_readableState', 'reading', "a command's pipe counts as open until its end") ??
    !stream.readableEnded
  );
}

/** Streams that are built on old copies of Node's classes have no `closed`, and `emitClose` has no public getter. */
export function willEmitClose(body: unknown): body is Readable {
  const stream = body as { closed?: unknown; _readableState?: { emitClose?: boolean } } | null | undefined;
  if (stream?.closed !== false) return false;
  if (!(body instanceof Readable)) return stream._readableState?.emitClose === true;
  return flagOf(body, '_readableState', 'emitClose', "a stop waits for each response's stream to emit 'close'") ?? true;
}

/**
 * An error does not name its stream, and a standard stream forgets its error at once. But a stream marks itself as
 * closed right after it emits 'error', so one whose 'error' has thrown is left between those two steps.
 */
export function isThrowingItsError(output: Writable): boolean {
  const flag = (name: string): boolean | undefined =>
    flagOf(output, '_writableState', name, 'a failed write to stdout or stderr counts as a failure');
  return flag('errorEmitted') === true && flag('closeEmitted') === false;
}

/** A worker thread's write to a standard stream waits for the parent to ask for more, and all later ones wait behind it. */
export function finishPendingWrite(output: Writable): void {
  if (output.writableLength === 0) return;
  const field = 'kStdioWantsMoreDataCallback';
  const key = symbolOf(output, field);
  if (key) (Reflect.get(output, key) as () => void).call(output);
  else warnOfMissing(field, "a worker's output waits until its event loop turns");
}

/**
 * Bun keeps what is written to a pipe in a buffer of its own, which the stream does not count and an exit drops. This
 * sends at once what the pipe takes, and resolves when the rest has left too, or never can.
 */
export async function flushOnBun(output: Writable): Promise<void> {
  const key = runtime() === 'Bun' && symbolOf(output, 'kWriteStreamFastPath');
  try {
    if (key) await (Reflect.get(output, key) as { flush?(): unknown }).flush?.();
  } catch {
    // The reader has gone, which the stream reports as an 'error'.
  }
}
