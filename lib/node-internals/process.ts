import { createHook } from 'node:async_hooks';
import { patch } from '../base/patch.js';
import { hasField, symbolOf, warnOfMissing } from './probe.js';

/** What is open in the process, apart from what has been unref()ed. Node's public list has only types. */
export function activeHandles(): unknown[] {
  if (!hasField(process, '_getActiveHandles', 'a server is named at the exit only if it has had a connection'))
    return [];
  return (process as unknown as { _getActiveHandles(): unknown[] })._getActiveHandles();
}

/**
 * `reallyExit` is the last step of process.exit(). A last 'exit' listener would be too early, since signal-exit runs
 * its handlers after all listeners.
 */
export function afterExitListeners(callback: () => void): void {
  if (!hasField(process, 'reallyExit', "`reraise` acts in the last 'exit' listener")) {
    process.on('exit', callback);
    return;
  }
  patch(process, 'reallyExit', (reallyExit, args) => {
    callback();
    return reallyExit(...args);
  });
}

/** The bytes of messages to the parent process that have yet to leave, or undefined if that cannot be seen. */
export function unsentMessageBytes(): number | undefined {
  if (!process.channel) return 0;
  const instead = 'the exit gives messages to the parent a fixed time to leave';
  const key = symbolOf(process, 'kChannelHandle');
  if (!key) return void warnOfMissing('kChannelHandle', instead);
  const handle = Reflect.get(process, key) as { writeQueueSize?: number } | null;
  if (!handle) return 0;
  return hasField(handle, 'writeQueueSize', instead) ? handle.writeQueueSize : undefined;
}

/**
 * Node does not list crypto and zlib jobs among its active resources, nor in version 26 the reading or writing of a
 * whole file. The result stops watching, and says whether one has begun. Only an asynchronous job has a callback, so a
 * missing one is no sign of a change in Node, and there is nothing to probe.
 */
export function watchForPoolJobs(): () => boolean {
  const resources: { ondone?: unknown; cb?: unknown }[] = [];
  const hook = createHook({ init: (_id, _type, _trigger, resource) => resources.push(resource) }).enable();
  return () => {
    hook.disable();
    return resources.some((resource) => typeof (resource.ondone ?? resource.cb) === 'function');
  };
}

/** A timer, a handle or a server, as async_hooks and the diagnostics channels give it. */
export interface Resource {
  hasRef?(): boolean | undefined;
  readonly _destroyed?: boolean;
  readonly _repeat?: number | null;
  readonly _handle?: Resource | null;
  readonly reading?: boolean;
  readonly writeQueueSize?: number;
  readonly getpeername?: (address: object) => number;
}

const TRACE_IS_ROUGH = 'tracing may misname what holds the process';

export function isInterval(timer: Resource): boolean {
  return hasField(timer, '_repeat', TRACE_IS_ROUGH) && Boolean(timer._repeat);
}

export function keepsProcessAlive(resource: Resource, kind: 'timer' | 'server' | 'stream' | 'other'): boolean {
  if (kind === 'server') return !hasField(resource, '_handle', TRACE_IS_ROUGH) || resource._handle?.hasRef?.() === true;
  if (kind === 'timer' && hasField(resource, '_destroyed', TRACE_IS_ROUGH) && resource._destroyed) return false;
  if (!resource.hasRef?.()) return false;
  if (kind !== 'stream') return true;
  // An open stream holds the process only while it does something, which stdout mostly does not.
  const isConnecting = resource.getpeername !== undefined && resource.getpeername({}) !== 0;
  return Boolean(resource.reading) || Boolean(resource.writeQueueSize) || isConnecting;
}
