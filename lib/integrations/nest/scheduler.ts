// @nestjs/schedule clears its timers in a shutdown hook, so jobs would go on starting during the stop.
import type { INestApplicationContext } from '@nestjs/common';
import { hasMethod, isObject } from '../../base/arguments.js';
import { ignore } from '../../base/failures.js';
import { type Method, patch, wrap } from '../../base/patch.js';
import type { Context } from '../../index.js';
import { holdWithOverlap } from '../shared/holds.js';
import { holdingFor } from './handlers.js';
import { providersOf } from './nest-internals.js';

interface CronJob {
  stop(): unknown;
  _callbacks?: Method[];
}

interface Registry {
  getCronJobs(): Map<string, CronJob>;
  getIntervals(): string[];
  getInterval(name: string): NodeJS.Timeout;
  getTimeouts(): string[];
  getTimeout(name: string): NodeJS.Timeout;
}

/** @internal Stops every job of the SchedulerRegistry at the drain. They stay registered, since a shutdown hook may ask for them. */
export function stopSchedulerAtDrain(ctx: Context, app: INestApplicationContext): void {
  const providers = providersOf(app).map(({ instance }) => instance);
  // The method of a `@Cron` job is held already, under a better name.
  const isDeclared = (name: string): boolean =>
    providers.some((provider) => isOfClassWith('mountCron', provider) && name in (provider.cronJobs as object));
  for (const registry of providers.filter(isRegistry)) {
    for (const [name, job] of registry.getCronJobs()) holdForRuns(ctx, name, job);
    for (const kind of ['CronJob', 'Interval', 'Timeout']) {
      patch(registry, `add${kind}`, (add, [name, job]: [string, CronJob]) => {
        add(name, job);
        if (kind === 'CronJob' && !isDeclared(name)) holdForRuns(ctx, name, job);
        // The caller of `addCronJob` usually starts the job next.
        if (ctx.draining) stopJobs(registry);
      });
    }
    ctx.untilDrain.onDone(() => stopJobs(registry));
  }
}

function isRegistry(provider: unknown): provider is Registry {
  return isOfClassWith('addCronJob', provider) && isOfClassWith('getTimeouts', provider);
}

/** A provider may be a proxy that answers to any name, so its class is asked. */
function isOfClassWith(method: string, provider: unknown): provider is Record<string, unknown> {
  return isObject(provider) && hasMethod(Object.getPrototypeOf(provider), method);
}

function stopJobs(registry: Registry): void {
  for (const name of registry.getIntervals()) clearInterval(registry.getInterval(name));
  for (const name of registry.getTimeouts()) clearTimeout(registry.getTimeout(name));
  for (const job of registry.getCronJobs().values()) {
    void job.stop();
    // A job with an initial delay has yet to be started, and a second `stop` would call its `onComplete` again.
    for (const method of ['start', 'stop']) patch(job, method, ignore);
  }
}

/** For a job that the program has made itself. */
function holdForRuns(ctx: Context, name: string, { _callbacks: callbacks = [] }: CronJob): void {
  callbacks.forEach((callback, index) => {
    callbacks[index] = wrap(callback, (_callback, self, args: unknown[]) =>
      holdingFor(callback.apply(self, args), () => holdWithOverlap(ctx, `cron job ${name}`)),
    );
  });
}
