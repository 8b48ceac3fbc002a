import { hasMethod } from '../base/arguments.js';
import { type Failure, ignore } from '../base/failures.js';
import { patch } from '../base/patch.js';
import { runtime } from '../base/runtime.js';
import type { Source } from './source.js';

/** As much of Node's Readable as is needed here, where nothing may be imported from Node. */
export interface NodeStream {
  readonly destroyed: boolean;
  readonly closed?: boolean;
  readonly readableEnded?: boolean;
  readonly _readableState?: { endEmitted?: boolean };
  readonly errored?: unknown;
  /** Set on the requests that an HTTP server receives. */
  readonly method?: unknown;
  /** 0 on `process.stdin`. */
  readonly fd?: unknown;
  read(size?: number): unknown;
  ref?(): unknown;
  resume(): unknown;
  destroy(error?: unknown): unknown;
  emit(event: string): unknown;
  listenerCount(event: string): number;
  on(event: string, listener: (error: unknown) => void): unknown;
  off(event: string, listener: (error: unknown) => void): this;
}

const WAKING_EVENTS = ['readable', 'end', 'close'];

export function isNodeStream(value: unknown): value is NodeStream {
  return hasMethod(value, 'read') && hasMethod(value, 'on') && hasMethod(value, 'destroy');
}

/** Takes a chunk only when one is there, so giving up loses none. Its end leaves a duplex open for a reply. */
export function nodeStreamSource<T>(stream: NodeStream): Source<T> {
  let state: 'unread' | 'reading' | 'released' = 'unread';
  let failure: Failure | undefined;
  let proceed = ignore;
  let onFailure: ((error: unknown) => void) | undefined;
  let destruction: Promise<void> | undefined;
  const onEvent = (): void => proceed();
  const onError = (error: unknown): void => {
    failure ??= { error };
    // One that is not destroyed may have items to give before its error, as a gRPC call does.
    if (state === 'reading' && stream.destroyed) onFailure?.(error);
    proceed();
  };
  const wake = (): void => {
    if (state === 'reading') {
      for (const event of WAKING_EVENTS) stream.off(event, onEvent);
      if (stream.fd === 0) stopReadingStdin(stream);
    }
    state = 'released';
    proceed();
  };
  stream.on('error', onError);

  return {
    async next() {
      if (state === 'unread') {
        state = 'reading';
        for (const event of WAKING_EVENTS) stream.on(event, onEvent);
      }
      while (state === 'reading') {
        const chunk = stream.destroyed ? null : stream.read();
        if (chunk !== null) return { done: false, value: chunk as T };
        if (failure) throw failure.error;
        if (hasEnded(stream)) break;
        if (stream.destroyed) throw stream.errored ?? prematureClose();
        await new Promise<void>((resolve) => (proceed = resolve));
      }
      return { done: true, value: undefined };
    },
    wake,
    release() {
      wake();
      stream.off('error', onError);
      // A destroyed stream may have yet to emit the error that `next` has thrown. One listener serves every reader.
      if (stream.destroyed) stream.off('error', ignore).on('error', ignore);
      return Promise.resolve();
    },
    close() {
      wake();
      if (isServerRequest(stream)) discardRest(stream);
      else destruction ??= destroy(stream);
      return Promise.resolve();
    },
    onFailure: (listener) => void (onFailure = listener),
    whenDestroyed: () => destruction ?? Promise.resolve(),
    salvage(onItem) {
      if (!stream.destroyed) return;
      // A destroyed stream drops what it was still fetching, as `Readable.from` may be. One that is built on
      // readable-stream 3 would refill its buffer at each `read` instead.
      patch(stream, 'push', (_push, [item]) => {
        if (item !== null) onItem(item as T);
        return false;
      });
      for (let item = stream.read(); item !== null; item = stream.read()) onItem(item as T);
    },
  };
}

/** The result settles once the stream has closed. It need not be awaited. */
function destroy(stream: NodeStream): Promise<void> {
  const willTell = !stream.destroyed && stream.closed === false;
  const closed = new Promise<void>((resolve, reject) => {
    if (!willTell) return resolve();
    stream.on('error', reject);
    stream.on('close', () => resolve());
  });
  closed.catch(ignore);
  stream.destroy();
  return closed;
}

/** Destroying a server's request would cut the connection that its answer needs. */
export function isServerRequest(stream: NodeStream): boolean {
  return typeof stream.method === 'string' && 'httpVersion' in stream;
}

/** A 'data' listener, because `resume` alone does nothing in the tick that a 'readable' listener is removed. */
export function discardRest(stream: NodeStream): void {
  stream.on('data', ignore);
  stream.resume();
}

/** Whether something listens for the stream's chunks. */
function hasReader(stream: NodeStream): boolean {
  return stream.listenerCount('data') + stream.listenerCount('readable') > 0;
}

/** Streams built on readable-stream 3, as many on npm are, have no `readableEnded`. */
function hasEnded(stream: NodeStream): boolean {
  return stream.readableEnded ?? stream._readableState?.endEmitted === true;
}

/**
 * Once read from, stdin keeps the process alive until its 'pause' event. The event is emitted by hand because `pause()`
 * would also keep a later 'data' listener from starting the flow.
 */
function stopReadingStdin(stdin: NodeStream): void {
  process.nextTick(() => {
    if (hasReader(stdin)) return;
    stdin.emit('pause');
    // Node stops reading a tick after the event, even if a new reader has come by then.
    process.nextTick(() => {
      if (!hasReader(stdin)) return;
      if (runtime() === 'Bun') stdin.ref?.();
      stdin.read(0);
    });
  });
}

export function prematureClose(): Error {
  return Object.assign(new Error('The stream was closed before its end.'), { code: 'ERR_STREAM_PREMATURE_CLOSE' });
}
