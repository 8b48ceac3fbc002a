import { type ChildProcess, spawn, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import { basename } from 'node:path';
import { checkDuration, checkOptional, checkOptions, checkType, refuse } from '../context/arguments.js';
import { Timer } from '../context/clock.js';
import { checkContext } from '../context/context.js';
import type { CancelContext, Context } from '../context/types.js';
import { type Failure, ignore } from '../tasks/task.js';
import { settlePipes } from './pipes.js';
import { ProcessError } from './process-error.js';
import { ProcessGroup } from './process-group.js';

interface StopSettings {
  stopOn: 'cancel' | 'drain';
  stopSignal: NodeJS.Signals;
  killAfter: number;
}

interface Exit {
  code: number | null;
  signal: NodeJS.Signals | null;
  wasAskedToStop: boolean;
}

const CALL = 'runProcess(ctx, command, args, options)';

/**
 * Runs a command in a process group of its own, with stdin ignored and stdout and stderr inherited unless `stdio` says
 * otherwise. On cancellation the group gets `stopSignal`, and SIGKILL after `killAfter`. It settles when the group is
 * gone: with `ctx.err`, with a ProcessError for a failed exit, or by resolving.
 *
 * What is left of the group when the command ends is stopped the same way, and killed on this process's 'exit'.
 * A parent that dies of a signal leaves it running. A command that prompts on the terminal needs `detached: false`.
 */
export async function runProcess(
  ctx: Context,
  command: string,
  args: readonly string[] = [],
  options?: Omit<SpawnOptions, 'signal' | 'timeout' | 'killSignal'> & {
    /**
     * 'drain' sends `stopSignal` already on a drain, and dying of it is then a normal end. Under a context that
     * is draining already, it starts nothing and resolves. Default 'cancel'.
     */
    stopOn?: 'cancel' | 'drain' | undefined;
    /** Default SIGTERM. */
    stopSignal?: NodeJS.Signals | undefined;
    /** Milliseconds from cancellation, or from the command's own end for what it left behind. Default 500. */
    killAfter?: number | undefined;
    /** The place to attach to its pipes. If it throws, the command is stopped and that error is the result. */
    onSpawn?: ((child: ChildProcess) => void) | undefined;
  },
): Promise<void> {
  checkContext(CALL, ctx);
  checkType(CALL, 'command', command, 'string');
  if (!Array.isArray(args)) refuse(CALL, 'args must be an array of strings', args);
  checkOptions(CALL, options);
  const { stopOn = 'cancel', stopSignal = 'SIGTERM', killAfter = 500, onSpawn, ...rest } = options ?? {};
  const settings = { stopOn, stopSignal, killAfter };
  checkSettings(settings, rest);
  checkOptional(CALL, 'onSpawn', onSpawn, 'function');
  ctx.throwIfDone();
  if (stopOn === 'drain' && ctx.draining) return;

  // Outside its own group, Ctrl-C would reach the command before any drain. Windows has no groups.
  const hasGroups = process.platform !== 'win32';
  const { detached = hasGroups, stdio = ['ignore', 'inherit', 'inherit'] } = rest;
  const child = spawn(command, args, { ...rest, detached, stdio });
  // A command that cannot start has an 'error' and no 'exit'.
  if (child.pid === undefined) throw (await once(child, 'error'))[0];

  const name = basename(rest.shell ? programOf(command) : command);
  const own = ctx.withCancel({ name: `process ${name}` });
  const exited = supervise(own, child, new ProcessGroup(child, detached && hasGroups), settings);
  let failure: Failure | undefined;
  try {
    onSpawn?.(child);
  } catch (error) {
    failure = { error };
    own.cancel(error);
  }
  const { code, signal, wasAskedToStop } = await exited;
  own.cancel();

  if (failure) throw failure.error;
  if (ctx.err && wasAskedToStop) throw ctx.err;
  // A shell reports its command's death by a signal as 128 + the number.
  const obeyed = wasAskedToStop && (signal === stopSignal || code === 128 + constants.signals[stopSignal]);
  if (code !== 0 && !obeyed) throw new ProcessError(name, code, signal);
}

/** The rest of a shell's command line may hold secrets, and so may a variable that is set at its start. */
function programOf(commandLine: string): string {
  return /^\s*([\w./-]+)(\s|$)/.exec(commandLine)?.[1] ?? 'shell';
}

function checkSettings({ stopOn, stopSignal, killAfter }: StopSettings, spawnOptions: SpawnOptions): void {
  if (!['cancel', 'drain'].includes(stopOn)) refuse(CALL, "stopOn must be 'cancel' or 'drain'", stopOn, RangeError);
  if (!Object.hasOwn(constants.signals, stopSignal))
    refuse(CALL, 'stopSignal must name a signal', stopSignal, RangeError);
  checkDuration(CALL, 'killAfter', killAfter);
  for (const key of ['signal', 'timeout', 'killSignal'] as const) {
    const value = spawnOptions[key];
    if (value !== undefined) refuse(CALL, `${key} must be left out, since ctx and stopSignal do its job`, value);
  }
}

async function supervise(
  ctx: CancelContext,
  child: ChildProcess,
  group: ProcessGroup,
  settings: StopSettings,
): Promise<Exit> {
  let isAsked = false;
  let killTimer: Timer | undefined;
  const ask = (): void => {
    if (!isAsked) group.send(settings.stopSignal);
    isAsked = true;
  };
  const insist = (): void => {
    ask();
    killTimer ??= new Timer(settings.killAfter, () => group.send('SIGKILL'));
  };
  const subscriptions = [ctx.onDone(insist), settings.stopOn === 'drain' ? ctx.untilDrain.onDone(ask) : ignore];
  const closed = new Promise((resolve) => child.on('error', ignore).once('close', resolve));
  const exit = await new Promise<Exit>((resolve) => {
    child.once('exit', (code, signal) => resolve({ code, signal, wasAskedToStop: isAsked }));
  });

  // A shell wrapper dies at the first signal, and what it wrapped is still owed its time.
  if (!exit.wasAskedToStop) insist();
  await group.waitUntilGone();
  for (const unsubscribe of subscriptions) unsubscribe();
  killTimer?.clear();
  await settlePipes(child, closed);
  return exit;
}
