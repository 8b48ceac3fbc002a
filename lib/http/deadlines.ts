import type { IncomingHttpHeaders } from 'node:http';
import { checkContext } from '../context/context.js';
import { endedBy } from '../context/ended-by.js';
import type { Context } from '../context/types.js';
import { grpcTimeoutIn } from '../net/grpc-timeout.js';
import { warnOfWorkAfterResponse } from './after-response.js';

/** The Connect protocol allows a positive integer of at most ten digits. */
const CONNECT_TIMEOUT = /^\d{1,10}$/;
const LONGEST_CONNECT_TIMEOUT = 9_999_999_999;

/** Envoy writes an unsigned integer of 64 bits, and by 0 it means no limit. */
const ENVOY_TIMEOUT = /^\d{1,20}$/;

/**
 * For a framework's error handler: 504 or 503 if `error` is only the end of `ctx`, and otherwise undefined. If the
 * response itself had ended `ctx`, work after it was lost, and the first such call logs a warning.
 */
export function httpStatus(ctx: Context, error: unknown): 503 | 504 | undefined {
  checkContext('httpStatus(ctx, error)', ctx);
  if (!endedBy(ctx, error)) return undefined;
  warnOfWorkAfterResponse(ctx);
  return statusOfEnd(ctx);
}

/** @internal */
export function statusOfEnd(ctx: Context): 503 | 504 {
  return ctx.err?.code === 'DEADLINE_EXCEEDED' ? 504 : 503;
}

/**
 * Headers that carry the time left to the next service: `{ 'connect-timeout-ms': '1500' }`, or `{}` with no deadline.
 * `serveHttp` reads them under `callerTimeout`, and so does any server of the Connect protocol.
 */
export function timeoutHeaders(ctx: Context): Record<string, string> {
  checkContext('timeoutHeaders(ctx)', ctx);
  // The header cannot say 0, and leaving it out would lift the limit.
  const ms = Math.max(1, Math.ceil(ctx.remaining));
  return ms <= LONGEST_CONNECT_TIMEOUT ? { 'connect-timeout-ms': String(ms) } : {};
}

/** @internal The shortest time limit that the headers state correctly, or Infinity. */
export function callerTimeoutIn(headers: IncomingHttpHeaders): number {
  const limits = [
    grpcTimeoutIn(headers),
    Number(CONNECT_TIMEOUT.exec(String(headers['connect-timeout-ms']))?.[0]),
    Number(ENVOY_TIMEOUT.exec(String(headers['x-envoy-expected-rq-timeout-ms']))?.[0]),
  ];
  return Math.min(...limits.filter((ms) => ms > 0));
}
