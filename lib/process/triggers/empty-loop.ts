import { ignore } from '../../base/failures.js';
import { watchForPoolJobs } from '../../node-internals/process.js';

/**
 * Calls `onEmpty` whenever the event loop is empty and Node would exit. A 'beforeExit' listener of the program's may
 * start more work, and then Node carries on and asks again later.
 */
export function listenForEmptyLoop(onEmpty: () => void): void {
  process.prependListener('beforeExit', () => {
    const before = countResources();
    // Only another listener can start a job. Node 20.19.0 and 22.3 abort if an async hook is enabled here after the program
    // has survived a rejection under --unhandled-rejections=strict.
    const stopWatching = process.listenerCount('beforeExit') > 1 ? watchForPoolJobs() : () => false;
    afterMicrotasks(() => {
      const hasNewWork = stopWatching() || countResources() > before;
      // A new resource may hold nothing open, as an unbound socket does. One more turn makes sure that Node asks again.
      if (hasNewWork) setImmediate(ignore);
      else onEmpty();
    });
  });
}

/** The standard streams are left out: a listener that only prints may create one, but it holds nothing open. */
function countResources(): number {
  return process.getActiveResourcesInfo().filter((name) => name !== 'PipeWrap' && name !== 'TTYWrap').length;
}

/** A tick that is queued from a microtask runs when no microtask is left. */
function afterMicrotasks(callback: () => void): void {
  queueMicrotask(() => process.nextTick(callback));
}
