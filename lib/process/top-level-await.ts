// While a module waits at its top level, Deno never says that its event loop is empty, and Bun counts even what has been
// unref()ed. So a job under `await main()` would never end there, and no guess can tell whether it should.
//
// Once the job's own work is done, that `await` is therefore rejected, which lets the runtime judge for itself. To resolve
// it would run the code after it, which never runs on Node. Nobody is told of the rejection.

import { setTimeout } from 'node:timers/promises';
import { ignore } from '../base/failures.js';
import { runtime } from '../base/runtime.js';

const POLL_PERIOD = 20;

const MESSAGE =
  'This is no failure. On Bun and Deno, it ends an `await` of main at the top level once the job is done, so that the ' +
  'process can end. Take that `await` out of its `try`, or write `void` in its place.';

const events = globalThis as unknown as EventTarget;

let release: Error | undefined;

/** Deno says only once that the entry module has ended, which may be before `main` is called. */
let hasDenoLoaded = false;
if (runtime() === 'Deno') events.addEventListener('load', () => (hasDenoLoaded = true));

/** 'lasting': only a stop can end the program, as when it has a service. */
export type Progress = 'working' | 'idle' | 'lasting';

export function isRelease(error: unknown): boolean {
  return release !== undefined && error === release;
}

/** What `main` returns in place of `run`. */
export function awaitableAtTopLevel(run: Promise<never>, progress: () => Progress): Promise<never> {
  if (runtime() === 'Node') return run;
  const released = new Promise<never>((_, reject) => {
    void holdsUpTheEnd(progress).then((isDue) => isDue && reject(createRelease()));
  });
  return racing(run, released);
}

/** A callback of `catch` or `finally` is for a real failure, and does not get the release. */
function racing<T>(run: Promise<T>, released: Promise<never>): Promise<T> {
  const raced = Promise.race([run, released]);
  // A real failure of `run` must stay unhandled if nobody handles it.
  released.catch(() => void Promise.prototype.then.call(raced, undefined, ignore));
  const derive = <Next>(next: Promise<Next>): Promise<Next> => {
    void Promise.prototype.then.call(raced, undefined, ignore);
    return racing(next, released);
  };
  return Object.assign(raced, {
    catch: (onRejected: (error: unknown) => never) => derive(run.catch(onRejected)),
    finally: (onFinally: () => void) => derive(run.finally(onFinally)),
  });
}

async function holdsUpTheEnd(progress: () => Progress): Promise<boolean> {
  const hasEntryEnded = watchEntry();
  do await setTimeout(POLL_PERIOD, undefined, { ref: false });
  while (progress() === 'working' && !hasEntryEnded());
  return progress() === 'idle' && !hasEntryEnded();
}

function watchEntry(): () => boolean {
  if (runtime() === 'Deno') return () => hasDenoLoaded;
  let hasEnded = false;
  const noteEnd = (): boolean => (hasEnded = true);
  const { main } = Reflect.get(globalThis, 'Bun') as { main: string };
  // This runs nothing again, and settles when the module has ended.
  import(/* webpackIgnore: true */ /* @vite-ignore */ main).then(noteEnd, noteEnd);
  return () => hasEnded;
}

/** The program's own listeners for uncaught errors would take it for a crash. */
function createRelease(): Error {
  release = new Error(MESSAGE);
  if (runtime() === 'Deno') events.addEventListener('unhandledrejection', swallowOnDeno, { capture: true });
  else swallowOnBun();
  return release;
}

function swallowOnDeno(event: Event): void {
  if (!isRelease(Reflect.get(event, 'reason'))) return;
  event.preventDefault();
  event.stopImmediatePropagation();
}

function swallowOnBun(): void {
  if (process.hasUncaughtExceptionCaptureCallback()) return;
  process.setUncaughtExceptionCaptureCallback((error) => {
    process.setUncaughtExceptionCaptureCallback(null);
    if (!isRelease(error)) process.emit('uncaughtException', error);
  });
}
