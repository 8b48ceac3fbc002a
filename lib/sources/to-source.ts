import { hasMethod, refuse } from '../base/arguments.js';
import { isNodeStream, nodeStreamSource } from './node-stream-source.js';
import { isWebStream, iteratorSource, type Source, webStreamSource } from './source.js';

export function checkSource(call: string, source: unknown, name = 'source'): void {
  if (hasMethod(source, Symbol.asyncIterator) || hasMethod(source, Symbol.iterator) || isWebStream(source)) return;
  refuse(call, `${name} must be an iterable, an async iterable or a stream`, source);
}

/** Nothing is read, locked or started before the first `next`. */
export function toSource<T>(source: AsyncIterable<T> | Iterable<T>): Source<T> {
  if (isNodeStream(source)) return nodeStreamSource(source);
  return isWebStream(source) ? webStreamSource(source as ReadableStream<T>) : iteratorSource(source);
}
