import { closeSync } from 'node:fs';
import { isatty } from 'node:tty';
import { ignore } from '../../base/failures.js';
import { afterExitListeners } from '../../node-internals/process.js';
import { makeBlocking } from '../../node-internals/sockets.js';
import type { Warn } from '../messages.js';

/**
 * From the moment that the process begins to exit, for whatever reason, `signals` kill it. No listener could run any
 * more, so one that stayed would only make the process deaf while an 'exit' listener or a blocked thread holds it.
 */
export function letSignalsKillAtExit(signals: readonly NodeJS.Signals[], stopListening: () => void): void {
  process.prependListener('exit', () => {
    stopListening();
    for (const signal of signals) process.removeAllListeners(signal);
  });
}

/** Node 20 aborts if it cannot restore a terminal's settings as it exits, but it skips a descriptor that is closed. */
export function closeDeadTerminalAtExit(): void {
  const terminals = [0, 1, 2].filter((descriptor) => isatty(descriptor));
  process.prependListener('exit', () => {
    afterExitListeners(() => {
      for (const descriptor of terminals) if (!isatty(descriptor)) closeIfOpen(descriptor);
    });
  });
}

/** What the program has asked for. Deno has a setting of its own, to which that of `process` is copied. */
export function chosenExitCode(): number | string {
  const deno = Reflect.get(globalThis, 'Deno') as { exitCode?: number } | undefined;
  return deno?.exitCode ?? process.exitCode ?? 0;
}

/** Runs the 'exit' listeners, and then dies of `signal` if there is one, or else exits with `code`. */
export function exit(code: number | string, signal: NodeJS.Signals | undefined, warn: Warn): never {
  // Windows has no death by a signal.
  if (signal && process.platform !== 'win32') afterExitListeners(() => raise(signal));
  try {
    process.exit(code);
  } catch (error) {
    // Left to `main`'s handler of uncaught errors, this would keep the process running. Listeners run only once.
    warn({ type: 'exit-listener-failed', error });
    process.exit(1);
  }
}

/** In an 'exit' listener: the place that called process.exit(). The frames between the two are Node's, or a wrapper's. */
export function callerOfExit(): string | undefined {
  const frames = new Error().stack?.split('\n') ?? [];
  const exit = frames.findIndex((frame) => frame.includes('(node:internal/process/per_thread:'));
  return exit < 0 ? undefined : frames[exit + 1]?.replace(/^\s*at /, '');
}

/** Where the signal does not kill, as in PID 1, this returns and the exit goes on with its code. */
function raise(signal: NodeJS.Signals): void {
  restoreStandardStreams();
  // Node ignores SIGPIPE from its start. Any signal gets its default action back when its last listener leaves.
  process.on(signal, ignore).removeAllListeners(signal);
  process.kill(process.pid, signal);
}

/** Node does this at an exit, but not at a death by a signal that has had a listener. */
function restoreStandardStreams(): void {
  // A terminal that has closed answers with an error.
  if (process.stdin.isRaw) process.stdin.on('error', ignore).setRawMode(false);
  [process.stdin, process.stdout, process.stderr].forEach(makeBlocking);
}

function closeIfOpen(descriptor: number): void {
  try {
    closeSync(descriptor);
  } catch {
    // The program has closed it.
  }
}
