import type { Context } from '../context/types.js';
import { deriveUnnamed } from '../work/begin.js';

/** Work that takes a context. That context is released when the task returns. */
export type Task<T> = (ctx: Context) => T | PromiseLike<T>;

/** @internal Runs `task` under a child of `ctx`, which is released when the task returns. */
export async function runTask<T>(ctx: Context, role: string, task: Task<T>): Promise<T> {
  const own = deriveUnnamed(ctx, role);
  try {
    return await task(own);
  } finally {
    own.cancel();
  }
}
