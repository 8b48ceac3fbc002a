import type { Context } from '../context/types.js';
import type { Lifecycle } from '../lifecycle/contract.js';
import { type MainOptions, prepareProgram } from './main.js';
import { ScriptProgram } from './script-program.js';

/**
 * A command-line program: `main` for work that has an end. It prints nothing of its own when all goes well.
 *
 * - When `task` returns, the lifecycle stops. What is left running, such as a `detach`, gets 7 s, or `grace` if that is
 *   more. Then the cleanups run, the output is flushed, and it exits with `process.exitCode` or 0.
 *   Await all that the task starts: a timer or a socket is cut without a word.
 * - When `task` fails, it prints the error once, cancels the rest as a signal would, and exits with 1. So it does for
 *   whatever would fail `main`, and for a task that nothing is left to wake. To wait for a signal, await `ctx.done`. It
 *   also fails if the end of any context rejects a promise that nobody awaits, except, beside a service, for an end
 *   that may be a request's.
 * - SIGINT, SIGTERM or SIGHUP cancels the context at once, or after `grace`, which defaults to 0 here. When the task has
 *   unwound and the cleanups have run, the process dies of that signal. Only what would not stop is reported. With
 *   `reraise: false`, it exits with a code as `main` does.
 * - A closed pipe on stdout, as under `| head`, counts as the signal SIGPIPE.
 * - After a signal or a failure, whatever reads stdin fails with the context's error.
 */
export async function script(task: (ctx: Context, app: Lifecycle) => unknown, options?: MainOptions): Promise<never> {
  const kind = { call: 'script(task, options)', parameter: 'task', grace: 0, reraise: true, isQuiet: true };
  return new ScriptProgram(prepareProgram(kind, task, options)).run(task);
}
