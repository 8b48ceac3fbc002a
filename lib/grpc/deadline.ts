import type { IncomingHttpHeaders } from 'node:http2';
import { LONGEST_TIMER } from '../base/clock.js';
import { seam } from '../context/seam.js';
import type { Context } from '../context/types.js';
import { grpcTimeoutIn } from '../net/grpc-timeout.js';

/** Each end of a call times the deadline by itself, so word of it can arrive before one's own timer fires. */
const SKEW = 50;
/** gRPC's C core rounds the timeout that it sends up to three significant digits. */
const ROUNDING = 0.01;

/** Whether a call that ends now, having had `timeout` in all, ends for its deadline. */
export function isAtDeadline(ctx: Context, timeout = 0): boolean {
  return ctx.deadline !== undefined && ctx.remaining <= SKEW + timeout * ROUNDING;
}

/** For a served call that ends unanswered: its context then ends as its own timer was about to end it. */
export function expireIfAtDeadline(ctx: Context, timeout: number): void {
  if (isAtDeadline(ctx, timeout)) seam(ctx).expire();
}

/** A grpc-js server wraps a timeout to 32 bits and fails the call at once. So a far one is left to `ctx` alone. */
export function deadlineOption({ remaining }: Context): { deadline?: number } {
  // A long timeout is sent rounded up to whole seconds.
  return remaining < LONGEST_TIMER - 1000 ? { deadline: Date.now() + Math.ceil(remaining) } : {};
}

/** For the same reason, this takes a far timeout out of a call's headers before grpc-js reads them. */
export function takeFarDeadline(headers: IncomingHttpHeaders): number | undefined {
  const timeout = grpcTimeoutIn(headers);
  if (timeout <= LONGEST_TIMER) return undefined;
  delete headers['grpc-timeout'];
  return Date.now() + timeout;
}
