// Headers that are there before a route begins, such as those of CORS, are meant for any answer. Those that it adds
// belong to its own, and a 504 or a 503 must not carry them.
import { hasBegun, type HeaderValues, withdrawAnswer } from '../../http/bare-answer.js';
import { symbolOf } from '../../node-internals/probe.js';
import { setInternal } from '../fastify/fastify-internals.js';
import { type AnyResponse, rawOf, type Reply } from './request-and-response.js';

const standingHeaders = new WeakMap<AnyResponse, HeaderValues>();

/** @internal */
export function noteRouteStart(response: AnyResponse): void {
  const headers = response.getHeaders();
  // Node and Fastify add to the array of a header that has several values.
  for (const [name, value] of Object.entries(headers)) if (Array.isArray(value)) headers[name] = [...value];
  standingHeaders.set(response, headers);
}

/** @internal */
export function hasRouteStarted(response: AnyResponse): boolean {
  return standingHeaders.has(response);
}

/** @internal Makes room for a 504 or a 503, or cuts a response that has begun. */
export function dropLostAnswer(response: AnyResponse): void {
  const raw = rawOf(response);
  const standing = standingHeaders.get(response) ?? response.getHeaders();
  if (response !== raw && !hasBegun(raw)) clearReply(response as Reply);
  withdrawAnswer(raw, standing);
}

/** A Fastify reply keeps headers and trailers of its own, beside those of Node's response. */
function clearReply(reply: Reply): void {
  for (const name of Object.keys(reply.getHeaders())) reply.removeHeader(name);
  setInternal(reply, 'reply.trailers', null);
  // @fastify/cookie keeps cookies aside until its onSend hook.
  const cookies = symbolOf(reply, 'fastify.reply.setCookies');
  if (cookies) (Reflect.get(reply, cookies) as Map<string, unknown> | null)?.clear();
}
