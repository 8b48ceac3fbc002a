// Fastify runs its onListen hooks in `listen`, and its preClose hooks in `close`. Under `serveHttp` the first is never called,
// and the second only when the connections that those hooks are there to end have gone.
import type { Method } from '../../base/patch.js';
import { addFrameworkHooks } from '../../http/framework-hooks.js';
import type { Context } from '../../index.js';
import { logFailure } from '../../logging/log.js';
import { holdAfterDrain, holdStop } from '../shared/holds.js';
import { isThenable } from '../shared/thenables.js';
import { familyOf, type Instance, internalOf, rootOf } from './fastify-internals.js';
import { followScheduledTasks } from './scheduled-tasks.js';

/** The plugin may be registered in several scopes of one application. */
const adopted = new WeakSet<Instance>();

/** @internal It covers the whole application, in whatever plugin's scope `fastify` is. */
export function runServerHooks(fastify: Instance): void {
  const root = rootOf(fastify);
  if (adopted.has(root)) return;
  adopted.add(root);
  const stopScheduledTasks = followScheduledTasks(fastify);
  addFrameworkHooks(root.server, {
    onListening: (ctx) => void runOnListen(ctx, root),
    onDrain: (ctx) => Promise.all([stopScheduledTasks(ctx), runPreClose(ctx, root)]),
  });
}

/** As in Fastify, a failure is only logged, and the plugins below an instance run side by side after it. */
async function runOnListen(ctx: Context, instance: Instance): Promise<void> {
  for (const hook of takeHooks(instance, 'onListen')) {
    // A hook may be registering the service, which preClose would already have tried to undo.
    if (ctx.draining) return;
    const release = holdAfterDrain(ctx, nameOf('onListen', hook));
    await callHook(instance, hook).catch((error: unknown) => instance.log.error(error));
    release();
  }
  for (const child of internalOf(instance, 'children')) void runOnListen(ctx, child);
}

async function runPreClose(ctx: Context, root: Instance): Promise<void> {
  // The drain has come from `fastify.close()`, which has run them.
  if (internalOf(root, 'state').closing) return;
  const hooks = familyOf(root).flatMap((instance) =>
    takeHooks(instance, 'preClose').map((hook) => ({ instance, hook })),
  );
  const runAll = async (): Promise<void> => {
    for (const { instance, hook } of hooks) {
      const name = nameOf('preClose', hook);
      const release = holdStop(ctx, name);
      // Fastify would skip the rest, and the sockets that they close would then hold the stop.
      await callHook(instance, hook).catch((error: unknown) => logFailure(name, error, ctx));
      release();
    }
  };
  const finished = runAll();
  // A `fastify.close()` that comes meanwhile must not go on to the onClose hooks.
  if (hooks.length > 0) internalOf(root, 'hooks').preClose?.push(() => finished);
  await finished;
}

/** They are taken off the instance, so that each runs once. */
function takeHooks(instance: Instance, kind: string): Method[] {
  return internalOf(instance, 'hooks')[kind]?.splice(0) ?? [];
}

function nameOf(kind: string, hook: Method): string {
  return `${kind} hook ${hook.name}`.trimEnd();
}

/** A hook with one parameter takes `done`. */
function callHook(instance: Instance, hook: Method): Promise<unknown> {
  return new Promise((resolve, reject) => {
    if (hook.length === 1)
      return void hook.call(instance, (error: unknown) => (error ? reject(error) : resolve(error)));
    const result = hook.call(instance);
    resolve(isThenable(result) ? result : undefined);
  });
}
