// A response whose client has gone emits nothing when it is answered, so the calls themselves have to be noticed. Patching
// `end` at the hang-up is too late for `response.end(await work())`, which has looked the method up before the wait.

import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import { beforeCalls, patch } from '../base/patch.js';
import { hasBegun } from './bare-answer.js';

/** @internal What `endRequest` of a `HandlerWatch` takes, or undefined if an answer has begun. */
export type LateAnswer = ((listener: () => void) => void) | undefined;

/** @internal For HTTP/1, where Node's own `end` sets `finished` also after a hang-up. */
export function lateAnswerOf(request: IncomingMessage, response: ServerResponse): LateAnswer {
  if (waitsOnlyForBody(request)) return undefined;
  return unlessBegun(response, (listener) => {
    let finished = false;
    const set = (value: boolean): void => {
      finished = value;
      if (value) listener();
    };
    Object.defineProperty(response, 'finished', { get: () => finished, set, enumerable: true, configurable: true });
  });
}

/**
 * @internal For HTTP/2's compatibility API, whose `end` leaves no trace once the stream has closed. So call this before
 * the handler, and call the result at the end of the request.
 */
export function prepareLateAnswer(response: ServerResponse): () => LateAnswer {
  let onEnd: (() => void) | undefined;
  beforeCalls(response, ['end'], () => onEnd?.());
  return () => unlessBegun(response, (listener) => (onEnd = listener));
}

/** @internal For HTTP/2's core API. Node itself ends and destroys a stream that was reset, so those calls tell nothing. */
export function lateAnswerOfStream(stream: ServerHttp2Stream): LateAnswer {
  if (stream.headersSent) return undefined;
  return (listener) => beforeCalls(stream, ['respond', 'respondWithFD', 'respondWithFile', 'close'], listener);
}

/** Such a handler goes on at an 'end' that can no longer come, and has no way to hear of that. */
function waitsOnlyForBody(request: IncomingMessage): boolean {
  const hears = (event: string): boolean => request.listenerCount(event) > 0;
  return !request.complete && hears('end') && !['error', 'close', 'aborted'].some(hears);
}

function unlessBegun(response: ServerResponse, onEnd: (listener: () => void) => void): LateAnswer {
  if (response.writableEnded || hasBegun(response)) return undefined;
  return (listener) => {
    onEnd(listener);
    // Middleware such as compression has an `end` of its own, which may never reach Node's.
    beforeCalls(response, ['end'], listener);
    // As the socket closes, Node 24 itself destroys each pipelined response that was still waiting for it.
    if (response.socket) beforeCalls(response, ['destroy'], listener);
    else process.nextTick(beforeCalls, response, ['destroy'], listener);
    // A writer that passes a callback is told that the write has failed, and may leave it at that, as Connect does.
    patch(response, 'write', (write, args) => {
      if (typeof args.at(-1) === 'function') listener();
      return write(...args);
    });
    // A stream that is piped to such a response stalls, or is unpiped as the response closes, and never ends it.
    response.once('pipe', listener).once('unpipe', listener);
  };
}
