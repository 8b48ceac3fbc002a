import type { Context } from '../context/types.js';
import { warning } from '../logging/line.js';
import { logOnce } from '../logging/log.js';

const EVENT = 'work-after-response';
const ADVICE =
  "Give later work to detach(ctx, name, task). To stream a response, use the pipeline of 'stoptree/stream', not Node's.";

/**
 * Call when a handler has thrown the end of `ctx`, which is otherwise no news. If its own response ended that context,
 * it loses the same work on every request. The warning comes once for each `handler`, or else once for the thread.
 */
export function warnOfWorkAfterResponse(ctx: Context, handler?: object): void {
  const { err } = ctx;
  if (err?.cause !== 'finished') return;
  const line = warning(EVENT, `a handler was cut short by the end of its own response: ${err.message}. ${ADVICE}`);
  logOnce(line, ctx, { key: EVENT, ...(handler && { per: handler }) });
}
