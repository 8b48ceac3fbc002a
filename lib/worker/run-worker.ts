import { basename } from 'node:path';
import type { Readable } from 'node:stream';
import { setEnvironmentData, Worker, type WorkerOptions } from 'node:worker_threads';
import { checkDuration, isObject, refuse } from '../base/arguments.js';
import { Timer } from '../base/clock.js';
import type { Failure } from '../base/failures.js';
import { withoutSecrets } from '../base/text.js';
import { CommandLedger } from '../child/command-ledger.js';
import { checkContext, isContext, isDone } from '../context/context.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { reportOrThrow } from '../tasks/late-failures.js';
import { sleep } from '../tasks/wait.js';
import { beginNamed } from '../work/begin.js';
import { warnOfContextInData } from './context-in-data.js';
import { shareContext } from './share.js';
import { HANDLE_KEY, type Outcome, unpack } from './thread-protocol.js';
import { withTypeScriptAdvice } from './typescript-advice.js';

export interface RunWorkerOptions extends WorkerOptions {
  /** From cancellation until the thread is terminated. Default 500. */
  terminateAfter?: number | undefined;
}

const OPTIONS = [
  'terminateAfter',
  'argv',
  'env',
  'eval',
  'execArgv',
  'name',
  'resourceLimits',
  'stderr',
  'stdin',
  'stdout',
  'trackUnmanagedFds',
  'transferList',
  'workerData',
];

/**
 * Runs a file that calls `workerMain` in a new thread, with `options.workerData` as its data. After cancellation the
 * thread has `terminateAfter` milliseconds to unwind, and is then terminated. It settles when the thread
 * has exited: with the task's result, with its error (name, code and cause kept), or with `ctx.err`. What the task
 * returns after cancellation is dropped, and what it throws then is reported as by `step`. A command that it leaves
 * running under `runProcess` is killed. The options `stdout` and `stderr` discard that output. The thread loads
 * its file as that of `new Worker` does. If it cannot load TypeScript, the error's message says what to do.
 *
 * - Unless it is discarded, the thread's output has been written by the time that it settles.
 * - A thread that is in a blocking native call cannot be terminated.
 */
export async function runWorker<T>(ctx: Context, file: URL | string, options?: RunWorkerOptions): Promise<T> {
  const call = 'runWorker(ctx, file, options)';
  checkContext(call, ctx);
  if (typeof file !== 'string' && !(file instanceof URL)) refuse(call, 'file must be a path or a URL', file);
  checkKnownOptions(call, options, OPTIONS, ctx);
  const { terminateAfter = 500, ...workerOptions } = options ?? {};
  checkDuration(call, 'terminateAfter', terminateAfter);
  if (isContext(workerOptions.workerData)) {
    throw new TypeError(`${call}: a context cannot be workerData. The worker's task gets one as its first argument.`);
  }
  warnOfContextInData(call, ctx, workerOptions.workerData);
  ctx.throwIfDone();

  const isSource = workerOptions.eval === true || String(file).startsWith('data:');
  const fileName = isSource ? undefined : basename(isUrl(file) ? withoutSecrets(String(file)) : String(file));
  const name = `worker ${workerOptions.name ?? fileName ?? 'code'}`;
  const { ctx: own, entry } = beginNamed(ctx, 'call', name);
  const commands = new CommandLedger();
  try {
    const worker = commands.cover(() => startWorker(own, file, workerOptions));
    // Nobody else can read these, and the thread would wait for ever to flush them.
    if (workerOptions.stdout) worker.stdout.resume();
    if (workerOptions.stderr) worker.stderr.resume();
    const { outcome, crash, lateFailure, exitCode } = await supervise(own, worker, commands, terminateAfter);
    passOnRest(worker.stdout);
    passOnRest(worker.stderr);
    if (lateFailure) reportOrThrow(own, name, withTypeScriptAdvice(lateFailure.error, fileName));
    if (outcome?.stoptree === 'returned') return outcome.value as T;
    if (outcome?.stoptree === 'threw') throw withTypeScriptAdvice(unpack(outcome.error), fileName);
    if (crash) throw withTypeScriptAdvice(crash.error, fileName);
    // The worker can see the deadline a moment before this thread does. The sleep rejects when it is seen here too.
    if (outcome) await sleep(outcome.stoptree === 'done' ? ctx : ctx.untilDrain, Infinity);
    ctx.throwIfDone();
    throw new Error(`${call}: ${name} exited with code ${exitCode} and no result. Its file must call workerMain.`);
  } finally {
    await commands.close();
    entry.end();
  }
}

function isUrl(file: URL | string): boolean {
  return file instanceof URL || /^(file|data):/.test(file);
}

function startWorker(ctx: Context, file: URL | string, options: WorkerOptions): Worker {
  setEnvironmentData(HANDLE_KEY, shareContext(ctx));
  try {
    return new Worker(!options.eval && isUrl(file) ? new URL(file) : file, options);
  } finally {
    setEnvironmentData(HANDLE_KEY, undefined);
  }
}

/**
 * Behind a slow reader, a thread exits while its output is still queued on this side. What the caller prints next would
 * overtake that output, and an exit would lose it. Each `read` hands it to the stream that Node has piped it to.
 */
function passOnRest(output: Readable): void {
  while (output.read() !== null);
}

interface Exit {
  outcome?: Outcome;
  crash?: Failure;
  lateFailure?: Failure;
  exitCode: number;
}

/** Once `ctx` has ended, the answer is `ctx.err`, and all that still counts is whether the thread fails. */
function supervise(ctx: Context, worker: Worker, commands: CommandLedger, terminateAfter: number): Promise<Exit> {
  const heard: Omit<Exit, 'exitCode'> = {};
  let timer: Timer | undefined;
  const terminate = (): void => void commands.seal().then(() => worker.terminate());
  const unsubscribe = ctx.onDone(() => {
    timer = new Timer(terminateAfter, terminate);
  });
  worker.on('message', (message: unknown) => {
    if (!isObject(message) || !('stoptree' in message)) return;
    const outcome = message as Outcome;
    if (!isDone(ctx)) heard.outcome ??= outcome;
    const isLate = isDone(ctx) || outcome.stoptree === 'done';
    if (isLate && 'error' in outcome) heard.lateFailure ??= { error: unpack(outcome.error) };
  });
  worker.on('error', (error) => {
    if (isDone(ctx)) heard.lateFailure ??= { error };
    else heard.crash ??= { error };
  });
  return new Promise((resolve) => {
    worker.on('exit', (exitCode) => {
      unsubscribe();
      timer?.clear();
      resolve({ ...heard, exitCode });
    });
  });
}
