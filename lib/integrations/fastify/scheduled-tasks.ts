// @fastify/schedule stops its scheduler in an onClose hook, and never waits for a task that has begun.
import { hasMethod } from '../../base/arguments.js';
import { patch } from '../../base/patch.js';
import type { Context } from '../../index.js';
import { holdStop } from '../shared/holds.js';
import { familyOf, type Instance, rootOf } from './fastify-internals.js';

/** As much of toad-scheduler as is needed here. */
interface Scheduler {
  stop(): void;
  engines?: Record<string, { jobs?: Job[] }>;
}

interface Job {
  task?: { id: string; isAsync?: boolean };
}

/** @internal The result starts no more tasks, and resolves when those that are running have ended. */
export function followScheduledTasks(fastify: Instance): (ctx: Context) => Promise<void> {
  const schedulers = new Set<Scheduler>();
  const followed = new WeakSet<object>();
  /** Each with the id of its task. */
  const runs = new Map<Promise<unknown>, string>();

  const follow = ({ task }: Job): void => {
    if (!task?.isAsync || followed.has(task)) return;
    followed.add(task);
    patch(task, 'handler', (handler, args) => {
      const result = handler(...args);
      // The task handles the rejection too.
      const run: Promise<unknown> = Promise.allSettled([result]).then(() => runs.delete(run));
      runs.set(run, task.id);
      return result;
    });
  };

  fastify.addHook('onReady', (done: () => void) => {
    for (const { scheduler } of familyOf(rootOf(fastify)) as { scheduler?: Scheduler }[]) {
      if (!scheduler || schedulers.has(scheduler) || !hasMethod(scheduler, 'addSimpleIntervalJob')) continue;
      schedulers.add(scheduler);
      for (const { jobs = [] } of Object.values(scheduler.engines ?? {})) jobs.forEach(follow);
      patch(scheduler, 'registerJob', (register, [job]: [Job]) => {
        follow(job);
        return register(job);
      });
    }
    done();
  });

  return async (ctx) => {
    for (const scheduler of schedulers) scheduler.stop();
    await Promise.all(Array.from(runs, ([run, id]) => run.then(holdStop(ctx, `scheduled task ${id}`))));
  };
}
