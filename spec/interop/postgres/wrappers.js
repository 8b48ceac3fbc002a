import { all, any, createLimiter, forEach, group, retry, step } from 'stoptree';

/** Each runs one `task` under `ctx` through a task function, and so must not change what its outcome means. */
export const WRAPPERS = {
  nothing: (ctx, task) => task(ctx),
  step: (ctx, task) => step(ctx, 'save', task),
  all: (ctx, task) => all(ctx, [task]),
  'all with a limit': (ctx, task) => all(ctx, [task], { limit: 1 }),
  'all inside all': (ctx, task) => all(ctx, [(ctx) => all(ctx, [task])]),
  any: (ctx, task) => any(ctx, [task]),
  group: (ctx, task) => group(ctx, (_, go) => void go(task)),
  forEach: (ctx, task) => forEach(ctx, ['item'], (ctx) => task(ctx)),
  retry: (ctx, task) => retry(ctx, task, { minDelay: 0 }),
  limiter: (ctx, task) => createLimiter(1)(ctx, task),
};
