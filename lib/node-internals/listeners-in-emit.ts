// `emit` drops what a listener returns. Wrapping the listeners for good would show in `rawListeners` and raise
// 'newListener', and calling them here would pass over the patches that tracers put on `emit`. So they are wrapped where
// `emit` finds them, for the length of one call.

import type { EventEmitter } from 'node:events';
import type { Method } from '../base/patch.js';
import { warnOfMissing } from './probe.js';

/** What calls a listener in the place of `emit`. */
export interface Caller {
  call(listener: Method, self: unknown, args: unknown[]): unknown;
}

type Listeners = Record<string, Method | Method[] | undefined>;

/** Node takes a function with this property for the listener that it names, as it does for those of `once`. */
type Wrapper = Method & { listener: Method };

const wrappers = new WeakMap<Method, Wrapper>();
const wrapped = new WeakMap<Method, Method>();

let current: Caller | undefined;

/** Calls `emit(...args)`, during which `caller` calls each listener of that event. */
export function emitThrough(caller: Caller, emitter: EventEmitter, emit: Method, args: unknown[]): unknown {
  const event = args[0] as string;
  const outer = current;
  current = caller;
  replaceListeners(emitter, event, wrap);
  try {
    return emit(...args);
  } finally {
    current = outer;
    replaceListeners(emitter, event, unwrap);
  }
}

function replaceListeners(emitter: EventEmitter, event: string, replace: (listener: Method) => Method): void {
  const events = (emitter as { _events?: Listeners })._events;
  if (!events) return void warnOfMissing('_events', "a stop does not wait for a listener's promise");
  const listeners = events[event];
  if (typeof listeners === 'function') events[event] = replace(listeners);
  else listeners?.forEach((listener, index) => (listeners[index] = replace(listener)));
}

function wrap(listener: Method): Method {
  return wrappers.get(listener) ?? (wrapped.has(listener) ? listener : createWrapper(listener));
}

function unwrap(listener: Method): Method {
  return wrapped.get(listener) ?? listener;
}

function createWrapper(listener: Method): Wrapper {
  function callListener(this: unknown, ...args: unknown[]): unknown {
    return current ? current.call(listener, this, args) : listener.apply(this, args);
  }
  const wrapper = Object.assign(callListener, { listener });
  wrappers.set(listener, wrapper);
  wrapped.set(wrapper, listener);
  return wrapper;
}
