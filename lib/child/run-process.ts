import { type ChildProcess, spawn, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import { basename } from 'node:path';
import { checkDuration, checkOptional, checkOptions, checkType, refuse } from '../base/arguments.js';
import { type Failure, ignore } from '../base/failures.js';
import { quote } from '../base/text.js';
import { checkContext } from '../context/context.js';
import { seam } from '../context/seam.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { warning } from '../logging/line.js';
import { log } from '../logging/log.js';
import { beginNamed } from '../work/begin.js';
import { Guard, type Started } from './guard.js';
import { settlePipes } from './pipes.js';
import { ProcessGroup } from './process-group.js';
import { DEFAULT_KILL_AFTER, type StopSettings, supervise } from './supervise.js';
import { diedOf, diedOfStopSignal, hasStopBegun } from './supervisor-signal.js';

export interface RunProcessOptions extends Omit<SpawnOptions, 'signal' | 'timeout' | 'killSignal'> {
  /**
   * 'drain' sends `stopSignal` already on a drain, and dying of it is then a normal end. So is dying of the signal that
   * began the stop. Under a context that is draining already, it starts nothing and resolves. Default 'cancel'.
   *
   * An exit with 128 plus the signal's number counts as dying of it.
   */
  stopOn?: 'cancel' | 'drain' | undefined;
  /** Default SIGTERM. */
  stopSignal?: NodeJS.Signals | undefined;
  /** Milliseconds from cancellation to SIGKILL, and for what a successful command left to finish. Default 500. */
  killAfter?: number | undefined;
  /** The place to attach to its pipes. If it throws, the command is stopped and that error is the result. */
  onSpawn?: ((child: ChildProcess) => void) | undefined;
}

const OWN_OPTIONS = ['stopOn', 'stopSignal', 'killAfter', 'onSpawn'];
const SPAWN_OPTIONS = [
  'argv0',
  'cwd',
  'detached',
  'env',
  'gid',
  'serialization',
  'shell',
  'stdio',
  'uid',
  'windowsHide',
  'windowsVerbatimArguments',
];

const CALL = 'runProcess(ctx, command, args, options)';

/**
 * Runs a command in a process group of its own, with stdin ignored and stdout and stderr inherited unless `stdio` says
 * otherwise. On cancellation the group gets `stopSignal`, and SIGKILL after `killAfter`. It settles when the group is
 * gone: with `ctx.err`, with a ProcessError for a failed exit, or by resolving.
 *
 * What a successful command leaves in its group has `killAfter` to finish, and is then stopped the same way, with a
 * warning. The group is killed when this process exits, or the worker thread that started it. If this process dies of a
 * signal, the group is stopped as on cancellation. A command that prompts on the terminal needs `detached: false`.
 *
 * - What a failed command leaves has 100 ms to finish, or `killAfter` if that is less. If `ctx` ends during either
 *   wait, it is stopped at once. `killAfter: Infinity` never sends SIGKILL, and leaves 500 ms to finish.
 * - With `detached: false` there is no group. Whatever holds the command's pipes gets the same time, and then the pipes
 *   are closed. The call does not wait for your reader of a pipe, which still gets all of the output.
 * - A command may get the very signal that begins the stop, as under systemd. That is a normal end with `stopOn:
 *   'drain'` or under `untilDrain`. Any other command has then failed, unless its context is done.
 * - While a thread has commands, one /bin/sh waits beside them to stop them if the thread dies. Starting it takes about
 *   as long as a command, and it misses one whose parent is killed in the instant of its start. `runWorker` needs no
 *   shell for that. The children of a terminated thread stay as zombies until this process exits.
 * - On Windows there is no group, and SIGTERM takes the place of a `stopSignal` that cannot be sent. On Deno, an
 *   `--allow-run` with a list of commands lets it stop only the command itself, and only while your program lives.
 */
export async function runProcess(
  ctx: Context,
  command: string,
  args: readonly string[] = [],
  options?: RunProcessOptions,
): Promise<void> {
  checkContext(CALL, ctx);
  checkType(CALL, 'command', command, 'string');
  if (!Array.isArray(args)) refuse(CALL, 'args must be an array of strings', args);
  checkOptions(CALL, options);
  const { stopOn = 'cancel', stopSignal = 'SIGTERM', killAfter = DEFAULT_KILL_AFTER, onSpawn, ...rest } = options ?? {};
  const settings = { stopOn, stopSignal, killAfter };
  checkSettings(settings, rest);
  checkKnownOptions(CALL, options, [...OWN_OPTIONS, ...SPAWN_OPTIONS], ctx);
  checkOptional(CALL, 'onSpawn', onSpawn, 'function');
  ctx.throwIfDone();
  if (stopOn === 'drain' && ctx.draining) return;

  const guard = new Guard();
  try {
    const { child, target } = guard.cover(() => startCommand(command, args, rest), settings);
    // A command that cannot start has an 'error' and no 'exit'.
    if (target === undefined) {
      const [error] = (await once(child, 'error')) as [Error];
      throw error;
    }
    const name = basename(rest.shell ? programOf(command) : command);
    await runToEnd(ctx, { name, child, group: new ProcessGroup(child, target) }, settings, onSpawn);
  } finally {
    await guard.dismiss();
  }
}

function startCommand(command: string, args: readonly string[], options: SpawnOptions): Started {
  // Outside its own group, Ctrl-C would reach the command before any drain. Windows has no groups.
  const hasGroups = process.platform !== 'win32';
  const { detached = hasGroups, stdio = ['ignore', 'inherit', 'inherit'] } = options;
  const child = spawn(command, args, { ...options, detached, stdio });
  const { pid } = child;
  return { child, target: pid !== undefined && detached && hasGroups ? -pid : pid };
}

async function runToEnd(
  ctx: Context,
  { name, child, group }: { name: string; child: ChildProcess; group: ProcessGroup },
  settings: StopSettings,
  onSpawn: ((child: ChildProcess) => void) | undefined,
): Promise<void> {
  const { ctx: own, entry } = beginNamed(ctx, 'call', `process ${name}`);
  const closed = new Promise((resolve) => child.on('error', ignore).once('close', resolve));
  const startedInStop = hasStopBegun(ctx);
  const exited = supervise(own, child, group, settings);
  let failure: Failure | undefined;
  try {
    onSpawn?.(child);
  } catch (error) {
    failure = { error };
    own.cancel(error);
  }
  const exit = await exited;
  const werePipesHeld = await settlePipes(child, closed);
  const hasObeyed = exit.askedWith !== undefined && diedOf(exit, exit.askedWith);
  const wasStoppedWithProgram = !hasObeyed && !startedInStop && (await diedOfStopSignal(ctx, exit));
  // Under `untilDrain` it would have been stopped at the end of the drain delay.
  if (wasStoppedWithProgram && seam(own).endsOnDrain?.()) await own.done;
  entry.end();

  if (failure) throw failure.error;
  if (ctx.err && (exit.askedWith || wasStoppedWithProgram)) throw ctx.err;
  const isNormalEnd = exit.code === 0 || hasObeyed || (wasStoppedWithProgram && settings.stopOn === 'drain');
  if (!isNormalEnd) throw new ProcessError(name, exit.code, exit.signal);
  // Where there is a group, what holds the pipes has left it on purpose, as a daemon does.
  const wasCutOff = werePipesHeld && group.isCommandAlone && !exit.askedWith;
  if (exit.hadStragglers || wasCutOff) {
    const fate = wasCutOff ? 'cut off from its pipes' : 'stopped';
    const fact = `${quote(name)} succeeded, but what it left running had to be ${fate}`;
    log(warning('left-running', `${fact}. If that needs time, raise killAfter.`, { name }), ctx);
  }
}

/** The rest of a shell's command line may hold secrets, and so may a variable that is set at its start. */
function programOf(commandLine: string): string {
  return /^\s*([\w./-]+)(\s|$)/.exec(commandLine)?.[1] ?? 'shell';
}

function checkSettings({ stopOn, stopSignal, killAfter }: StopSettings, spawnOptions: SpawnOptions): void {
  if (!['cancel', 'drain'].includes(stopOn)) refuse(CALL, "stopOn must be 'cancel' or 'drain'", stopOn, RangeError);
  if (!Object.hasOwn(constants.signals, stopSignal)) {
    refuse(CALL, 'stopSignal must name a signal', stopSignal, RangeError);
  }
  checkDuration(CALL, 'killAfter', killAfter);
  for (const key of ['signal', 'timeout', 'killSignal'] as const) {
    const value = spawnOptions[key];
    if (value !== undefined) refuse(CALL, `${key} must be left out, since ctx and stopSignal do its job`, value);
  }
}

/** A command that exited with a code other than 0, or died of a signal that `runProcess` did not send. */
export class ProcessError extends Error {
  override readonly name = 'ProcessError';
  readonly exitCode: number | null;
  readonly signal: NodeJS.Signals | null;

  /** The message names the command and not its arguments, which may hold secrets. */
  constructor(command: string, exitCode: number | null, signal: NodeJS.Signals | null) {
    super(`${quote(command)} ${signal ? `died of ${signal}` : `exited with code ${String(exitCode)}`}`);
    this.exitCode = exitCode;
    this.signal = signal;
  }
}
