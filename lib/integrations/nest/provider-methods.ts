// Nest's official packages call methods of providers from timers, queues and events. None of them waits for those calls before
// `onModuleDestroy`. Each finds its methods by their metadata, and takes them from the instance.
import type { INestApplicationContext } from '@nestjs/common';
import { MetadataScanner } from '@nestjs/core';
import { hasMethod, isObject } from '../../base/arguments.js';
import { type Method, wrap } from '../../base/patch.js';
import { quote } from '../../base/text.js';
import type { Context } from '../../index.js';
import { warning } from '../../logging/line.js';
import { log, toNodeWarning } from '../../logging/log.js';
import { holdAfterDrain, holdWithOverlap } from '../shared/holds.js';
import { holdingFor } from './handlers.js';
import { type Provider, providersOf, type WindDown } from './nest-internals.js';

type Hold = (ctx: Context, name: string) => () => void;

const PROCESSOR = 'bullmq:processor_metadata';
const GATEWAY = 'websockets:is_gateway';

// A job that is run again and again has an end, so a stop that cuts one is not clean. Any other method may be a loop that
// runs until a shutdown hook ends it.

/** The value of @nestjs/schedule's `SchedulerType` for `@Timeout`. */
const RUNS_ONCE = 2;

/** By the key of a method's metadata. */
const MARKED_METHODS: Record<string, (metadata: unknown) => Hold> = {
  SCHEDULER_TYPE: (type) => (type === RUNS_ONCE ? holdAfterDrain : holdWithOverlap),
  EVENT_LISTENER_METADATA: () => holdAfterDrain,
  'bull:module_queue_process': () => holdWithOverlap,
};

/** By the key of a class's metadata, and then by the name of a method. */
const MARKED_CLASSES: Record<string, Record<string, Hold>> = {
  [PROCESSOR]: { process: holdWithOverlap },
  [GATEWAY]: { handleConnection: holdAfterDrain, handleDisconnect: holdAfterDrain },
  __eventsHandler__: { handle: holdAfterDrain },
  __commandHandler__: { execute: holdAfterDrain },
};

/** @internal The packages look for their methods as the application initialises, so this has to come first. */
export function waitForProviderMethods(ctx: Context, app: INestApplicationContext): WindDown {
  const processors: object[] = [];
  for (const provider of providersOf(app)) {
    const { instance } = provider;
    if (!isObject(instance) || !hasMethod(Object.getPrototypeOf(instance), 'constructor')) continue;
    const methods = methodsToHold(instance);
    if (Reflect.hasMetadata(PROCESSOR, classOf(instance))) processors.push(instance);
    if (methods.length > 0) warnIfNotCovered(ctx, provider, instance);
    for (const [name, hold] of methods) holdDuring(instance, name, hold.bind(undefined, ctx));
  }
  // A worker's `close` takes no more jobs, and records the outcome of those in hand.
  return async () => void (await Promise.all(processors.flatMap((processor) => workerOf(processor)?.close() ?? [])));
}

/** A provider may be a proxy that answers to any name, `constructor` included. */
function classOf(instance: object): { name: string } {
  return (Object.getPrototypeOf(instance) as object).constructor;
}

function methodsToHold(instance: Record<string, unknown>): [string, Hold][] {
  const prototype = Object.getPrototypeOf(instance) as Record<string, object>;
  const ofMethods = new MetadataScanner().getAllMethodNames(prototype).flatMap((name) => {
    const marks = Object.entries(MARKED_METHODS).filter(([key]) => Reflect.hasMetadata(key, prototype[name]!));
    return marks.map(([key, holdFor]): [string, Hold] => [name, holdFor(Reflect.getMetadata(key, prototype[name]!))]);
  });
  const ofClass = Object.entries(MARKED_CLASSES)
    .filter(([key]) => Reflect.hasMetadata(key, classOf(instance)))
    .flatMap(([, methods]) => Object.entries(methods));
  return [...new Map([...ofMethods, ...ofClass])].filter(([name]) => hasMethod(instance, name));
}

function holdDuring(instance: Record<string, unknown>, name: string, hold: (name: string) => () => void): void {
  const method = instance[name] as Method;
  const label = `${classOf(instance).name}.${name}`;
  const held = wrap(method, (_method, self, args: unknown[]) =>
    holdingFor(method.apply(self, args), () => hold(label)),
  );
  for (const key of Reflect.getMetadataKeys(method))
    Reflect.defineMetadata(key, Reflect.getMetadata(key, method), held);
  Reflect.defineProperty(instance, name, { value: held, configurable: true, writable: true });
}

function warnIfNotCovered(ctx: Context, provider: Provider, instance: object): void {
  const constructor = classOf(instance);
  const warn = (gap: string): void => {
    const message = `serveNest: ${gap} of ${quote(constructor.name)}.`;
    log(warning('not-covered', message, { name: constructor.name }), ctx, toNodeWarning);
  };
  const isCoveredOtherwise = [GATEWAY, PROCESSOR].some((key) => Reflect.hasMetadata(key, constructor));
  if (Reflect.hasMetadata('bull:module_queue', constructor)) {
    warn('@nestjs/bull goes on taking jobs during a stop. Use @nestjs/bullmq, or pause the queue');
  } else if (!provider.isDependencyTreeStatic() && !isCoveredOtherwise) {
    warn('a stop cannot see the instances of a request-scoped listener. Begin a step in the methods');
  }
}

/** The getter throws until the worker has been registered. */
function workerOf(processor: object): { close(): Promise<void> } | undefined {
  try {
    return (processor as { worker: { close(): Promise<void> } }).worker;
  } catch {
    return undefined;
  }
}
