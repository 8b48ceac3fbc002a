import type { INestApplicationContext } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';

const HOOKS = ['onModuleDestroy', 'beforeApplicationShutdown', 'onApplicationShutdown'];

/** Where Nest keeps a provider, a controller or a module, and looks for it when it runs the hooks. */
interface Holder {
  instance: unknown;
}

/**
 * @internal Closes the application, and resolves with all that failed. Nest 12 only logs the failure of a shutdown
 * hook, so each hook is watched meanwhile. Nest 10 and 11 reject with the first failure, which is then listed once.
 */
export async function failuresOfClosing(app: INestApplicationContext, close: () => Promise<void>): Promise<unknown[]> {
  const failures = new Set<unknown>();
  const restorers = holdersIn(app).flatMap((holder) => HOOKS.map((name) => watchHook(holder, name, failures)));
  await close().catch((error: unknown) => failures.add(error));
  for (const restore of restorers.reverse()) restore?.();
  return [...failures];
}

function holdersIn(app: INestApplicationContext): Holder[] {
  return [...app.get(ModulesContainer).values()]
    .flatMap(({ providers, controllers, injectables, middlewares }) => [
      providers,
      controllers,
      injectables,
      middlewares,
    ])
    .flatMap((wrappers) => [...wrappers.values()])
    .filter((wrapper) => !wrapper.isAlias && wrapper.isDependencyTreeStatic())
    .flatMap((wrapper): (Holder | undefined)[] =>
      wrapper.isTransient ? wrapper.getStaticTransientInstances() : [wrapper],
    )
    .filter((holder) => holder !== undefined);
}

/** Returns the function that undoes it. */
function watchHook(holder: Holder, name: string, failures: Set<unknown>): (() => void) | undefined {
  const instance = holder.instance as Record<string, unknown> | null | undefined;
  const hook = instance?.[name];
  if (!instance || typeof hook !== 'function') return undefined;

  const watched = async (...args: unknown[]): Promise<unknown> => {
    try {
      return await hook.apply(instance, args);
    } catch (error) {
      failures.add(error);
      throw error;
    }
  };
  const own = Object.getOwnPropertyDescriptor(instance, name);
  if (Reflect.defineProperty(instance, name, { value: watched, configurable: true }) && instance[name] === watched) {
    return () => void (own ? Reflect.defineProperty(instance, name, own) : Reflect.deleteProperty(instance, name));
  }
  // A frozen value or a proxy does not take the new method, so Nest is given a stand-in.
  holder.instance = Object.create(instance, { [name]: { value: watched } });
  return () => void (holder.instance = instance);
}
