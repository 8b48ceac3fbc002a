// Express extends Node's request and response, and Fastify wraps them. These functions take either.
import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { HeaderValues } from '../../http/bare-answer.js';
import { requestContext } from '../../http/index.js';
import { background, type Context } from '../../index.js';

/** @internal */
export type AnyRequest = IncomingMessage | { raw: IncomingMessage };
/** @internal */
export type AnyResponse = ServerResponse | Reply;

/** @internal As much of Fastify's reply as is needed here. Nest hands one over too, where Fastify's types may be missing. */
export interface Reply {
  raw: ServerResponse;
  request: { raw: IncomingMessage };
  sent: boolean;
  hijack(): unknown;
  getHeaders(): HeaderValues;
  removeHeader(name: string): unknown;
}

/** @internal Middleware may have put a `raw` of its own on Node's object, and a test's mock may have no `pipe`. */
export function rawOf<Raw extends IncomingMessage | ServerResponse>(message: Raw | { raw: Raw }): Raw {
  return 'pipe' in message || !('raw' in message) ? message : message.raw;
}

/** @internal */
export function contextOfRequest(request: AnyRequest): Context {
  return requestContext(rawOf(request), background);
}

/**
 * @internal Calls `listener` once, when `ctx` is done and the response has been sent or its client has gone. Until the
 * first it touches nothing, so under `background` it never does.
 */
export function onceOver(ctx: Context, response: ServerResponse, listener: () => void): void {
  ctx.onDone(() => {
    // An HTTP/2 request has a stream of its own, on a socket that lives on. An injected one has a mock, or nothing.
    const { stream, socket } = response.req as { stream?: Duplex; socket?: Duplex };
    const channel = stream ?? socket;
    if (channel?.destroyed || response.closed || response.destroyed) return listener();
    // A pipelined response that still waits for its turn has no 'close' of its own.
    const emitters: EventEmitter[] = channel && 'once' in channel ? [response, channel] : [response];
    let isOver = false;
    const onClose = (): void => {
      if (isOver) return;
      isOver = true;
      for (const emitter of emitters) emitter.off('close', onClose).setMaxListeners(limitOf(emitter, -1));
      listener();
    };
    for (const emitter of emitters) emitter.setMaxListeners(limitOf(emitter, 1)).once('close', onClose);
  });
}

/** A streamed response has nearly ten listeners for 'close' already, and ours must not make Node warn of a leak. */
function limitOf(emitter: EventEmitter, change: number): number {
  const limit = emitter.getMaxListeners();
  // With 0 there is no limit.
  return limit && limit + change;
}
