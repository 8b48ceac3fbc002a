import { hasMethod, isObject } from '../base/arguments.js';
import { isWebStream } from '../sources/source.js';

export type Chunks = AsyncIterable<unknown> | Iterable<unknown>;

export interface WebPair {
  readable: ReadableStream<unknown>;
  writable: WritableStream<unknown>;
}

/** A Node stream of any direction. Those from old packages lack the properties. */
export interface NodeStage {
  readonly destroyed?: boolean;
  readonly closed?: boolean;
  readonly readableEnded?: boolean;
  readonly writableFinished?: boolean;
  readonly allowHalfOpen?: boolean;
  readonly errored?: unknown;
  /** 1 on `process.stdout`, and 2 on `process.stderr`. */
  readonly fd?: unknown;
  destroy(): unknown;
  on(event: string, listener: (value: unknown) => void): unknown;
}

export function isNodeStage(stage: unknown): stage is NodeStage {
  return hasMethod(stage, 'on') && hasMethod(stage, 'destroy');
}

export function isWebPair(stage: unknown): stage is WebPair {
  return isObject(stage) && isWebStream(stage.readable) && isWebSink(stage.writable);
}

export function isWebSink(stage: unknown): stage is WritableStream<unknown> {
  return hasMethod(stage, 'getWriter');
}

export function isIterable(stage: unknown): stage is Chunks {
  return hasMethod(stage, Symbol.asyncIterator) || hasMethod(stage, Symbol.iterator);
}
