import type { Pool } from 'pg';
import type { Context } from '../../index.js';
import { Backend } from './backend.js';
import { type PendingRequest, refusalOf } from './pg-internals.js';
import { PoolQueue } from './pool-queue.js';

/**
 * @internal Takes an idle client from the pool, or fails with `ctx.err`. A client that comes too late goes straight back.
 * It takes callbacks because a promise would leave the client with no 'error' listener until a microtask later.
 */
export function borrow(
  ctx: Context,
  pool: Pool,
  onBorrowed: (backend: Backend) => void,
  onFailure: (error: unknown) => void,
): void {
  const queue = PoolQueue.of(ctx, pool);
  let request: PendingRequest | undefined = undefined;
  const unsubscribe = ctx.onDone(() => queue.leave(request, { error: ctx.err!, onGone: () => onFailure(ctx.err) }));
  request = queue.join((error, client) => {
    unsubscribe();
    if (!client || error) return onFailure(error);
    const refusal = ctx.err ?? refusalOf(client);
    if (refusal) {
      // The pool would offer the client to each request that has given up, one call inside the other.
      queue.sweep();
      client.release();
      return onFailure(refusal);
    }
    const backend = Backend.take(pool, client);
    if (backend.isIdle) onBorrowed(backend);
    else awaitSetUp(ctx, backend).then(onBorrowed, onFailure);
  });
}

/** A 'connect' listener may still be setting the client up. Cancelling that would put it in the pool half prepared. */
async function awaitSetUp(ctx: Context, backend: Backend): Promise<Backend> {
  // The pool hands out a new client just before that marks itself as ready, which it does with no event.
  await Promise.resolve();
  while (!backend.isIdle && !backend.isLost && !ctx.err) await backend.untilIdleOrLost(ctx);
  if (!ctx.err && !backend.isLost) return backend;

  if (backend.isLost) await backend.close();
  backend.release();
  throw ctx.err ?? backend.lastError;
}
