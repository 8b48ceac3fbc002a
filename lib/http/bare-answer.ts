// What a client gets in place of an answer that is not coming. The integrations build their 504 and 503 here too.
import type { OutgoingHttpHeader, ServerResponse } from 'node:http';

/** @internal */
export type HeaderValues = Record<string, OutgoingHttpHeader | undefined>;

/** Whoever set these, they are about the answer that was expected: its body, its cookies, how long to cache it. */
const ABOUT_THE_ANSWER = [
  /^content-(?!security-policy)/,
  /^(transfer-encoding|trailer|accept-ranges|link|location|refresh|set-cookie)$/,
  /^(age|expires|etag|last-modified|surrogate-.+|(.+-)?cache-control)$/,
];

/**
 * @internal Takes back all that was prepared for an answer, and cuts one that has begun. `standing` are headers that
 * were set for any answer, such as those of CORS.
 */
export function withdrawAnswer(response: ServerResponse, standing: HeaderValues = {}): void {
  if (hasBegun(response)) return cutIfUnfinished(response);
  for (const name of response.getHeaderNames()) response.removeHeader(name);
  for (const [name, value] of Object.entries(standing)) {
    if (value !== undefined && !ABOUT_THE_ANSWER.some((names) => names.test(name))) response.setHeader(name, value);
  }
  // HTTP/2 has no status message, and warns whoever touches it.
  if (response.req.httpVersionMajor < 2) response.statusMessage = '';
}

/** @internal Answers with a status and no body, unless an answer has begun. */
export function answerBare(response: ServerResponse, status: number, standing?: HeaderValues): void {
  if (isReset(response)) return;
  withdrawAnswer(response, standing);
  if (!hasBegun(response)) response.writeHead(status, { 'content-length': 0 }).end();
}

/** @internal It also asks Node's own getter, which @fastify/express hides. */
export function hasBegun(response: ServerResponse): boolean {
  return (
    response.headersSent || Reflect.get(Object.getPrototypeOf(response) as object, 'headersSent', response) === true
  );
}

/** Ending it would pass off a part as the whole. With no error, HTTP/2 would do just that. */
function cutIfUnfinished(response: ServerResponse): void {
  if (!response.writableEnded) response.destroy(new Error('The response was abandoned.'));
}

/** Node throws at an answer to an HTTP/2 stream that has been reset and is not yet destroyed. */
function isReset(response: ServerResponse): boolean {
  return (response as { stream?: { closed?: boolean } }).stream?.closed === true;
}
