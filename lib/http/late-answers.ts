// A response whose client has gone emits nothing when it is answered, so the calls themselves have to be noticed.

import type { ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import { beforeCalls } from '../base/patch.js';
import { hasBegun } from './bare-answer.js';

/** @internal What `endRequest` of a `HandlerWatch` takes, or undefined if an answer has begun. */
export type LateAnswer = ((listener: () => void) => void) | undefined;

/** @internal */
export function lateAnswerOf(response: ServerResponse): LateAnswer {
  if (response.writableEnded || hasBegun(response)) return undefined;
  return (listener) => {
    beforeCalls(response, ['end', 'destroy'], listener);
    // A stream that is piped to such a response stalls, or is unpiped as the response closes, and never ends it.
    response.once('pipe', listener).once('unpipe', listener);
  };
}

/** @internal For HTTP/2's core API. Node itself ends and destroys a stream that was reset, so those calls tell nothing. */
export function lateAnswerOfStream(stream: ServerHttp2Stream): LateAnswer {
  if (stream.headersSent) return undefined;
  return (listener) => beforeCalls(stream, ['respond', 'respondWithFD', 'respondWithFile', 'close'], listener);
}
