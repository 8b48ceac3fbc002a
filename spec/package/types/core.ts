// Compiled, never run.
import { all, background, consume, ContextError, createKey, createLifecycle, iterate, sleep, wait } from 'stoptree';
import type { Context, Key, StopReport, Task } from 'stoptree';
import { typeOf } from './same.js';

export function keys(ctx: Context): void {
  const user = createKey<{ id: number }>('user');
  typeOf(ctx.withValue(user, { id: 1 }).value(user)).is<{ id: number } | undefined>(true);
  // @ts-expect-error: the value must be of the key's type
  ctx.withValue(user, 'someone');
  // @ts-expect-error: a key cannot be made by hand
  ctx.value({ name: 'user' });
  // @ts-expect-error: a wider key would let a wrong value in
  const wider: Key<object> = user;
  ctx.value(wider);
}

export function ownership(ctx: Context): void {
  using child = ctx.withTimeout(1000, { name: 'child', signal: new AbortController().signal });
  child.drain();
  typeOf(child.signal).is<AbortSignal>(true);
  // @ts-expect-error: a callee cannot end its caller's context
  typeOf(ctx.cancel);
  // @ts-expect-error: only the package makes these
  typeOf(new ContextError());
}

export async function tasks(ctx: Context, many: Task<number>[]): Promise<void> {
  const pair = await all(ctx, [() => Math.random(), (own) => sleep(own, 1).then(() => String(own.remaining))]);
  typeOf(pair).is<[number, string]>(true);
  typeOf(await all(ctx, many, { limit: 2 })).is<number[]>(true);
  typeOf(await all(ctx, new Set(many))).is<number[]>(true);
  // @ts-expect-error: a promise has started already, and is no task
  await all(ctx, [Promise.resolve(1)]);

  typeOf(await wait(ctx, Promise.resolve(new Date()))).is<Date>(true);
  for await (const item of iterate(ctx, new Set<string>())) typeOf(item).is<string>(true);
  typeOf(await consume(ctx, [1, 2], (_, item) => typeOf(item).is<number>(true))).is<'ended' | 'drained'>(true);
}

export async function lifecycle(): Promise<void> {
  await using app = createLifecycle(background);
  const opened = await app.resource(
    'cache',
    () => Promise.resolve(new Map<string, number>()),
    (_, cache) => cache.clear(),
  );
  typeOf(opened).is<Map<string, number>>(true);
  typeOf(await app.session('job', () => new Date())).is<Date>(true);
  app.defer('inner', createLifecycle(background));
  typeOf(await app.stop()).is<StopReport>(true);
}
