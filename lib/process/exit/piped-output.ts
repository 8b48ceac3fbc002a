import { setImmediate, setTimeout } from 'node:timers/promises';
import { now } from '../../base/clock.js';
import { patch } from '../../base/patch.js';
import type { Warn } from '../messages.js';
import type { Threads } from './threads.js';

/** Nothing says when the writers have finished, so they are taken to have after a silence of this length. */
const SILENCE = 50;

// A writer that never finishes must not hold up the exit.
const LONGEST_COLLECTION = 500;
const MOST_BYTES = 2 ** 26;
const MOST_WRITES = 2 ** 21;
/** More than this from such a writer would keep a slow reader busy for too long. */
const MOST_BYTES_IF_UNFINISHED = 2 ** 20;

type Write = Parameters<NodeJS.WriteStream['write']>;

/**
 * Behind a slow reader, output waits in whatever is piped to a standard stream: a logger, a child's pipe or a worker
 * thread. This moves it into the stream itself, where a flush finds it. It resolves with whether that was all.
 */
export async function collectPipedOutput(name: 'stdout' | 'stderr', threads: Threads, warn: Warn): Promise<boolean> {
  const output = process[name];
  const hasWaitingWriter = output.writableNeedDrain && output.listenerCount('drain') > 0;
  if (!hasWaitingWriter && !threads.haveWrittenTo(name)) return true;

  const diversion = new Diversion(output);
  // The program, or a third signal, may exit meanwhile.
  const deliver = (): void => diversion.deliver();
  process.prependListener('exit', deliver);
  const hasFinished = (await fallsSilent(diversion)) && diversion.hasRoom;
  process.off('exit', deliver);

  if (hasFinished || diversion.bytes <= MOST_BYTES_IF_UNFINISHED) {
    diversion.deliver();
    return true;
  }
  await diversion.discard();
  warn({ type: 'output-cut', stream: name });
  return false;
}

async function fallsSilent(diversion: Diversion): Promise<boolean> {
  const giveUpAt = now() + LONGEST_COLLECTION;
  while (now() < giveUpAt) {
    const earlier = diversion.bytes;
    await setTimeout(SILENCE);
    // After a long turn, timers run before the messages that came meanwhile.
    await setImmediate();
    if (diversion.bytes === earlier) return true;
  }
  return false;
}

/**
 * A stream does not know what is piped to it. So its `write` is made to keep each chunk aside and return true, and a
 * 'drain' event makes every waiting writer hand over the rest.
 */
class Diversion {
  bytes = 0;
  readonly #output: NodeJS.WriteStream;
  readonly #restore: () => void;
  readonly #writes: Write[] = [];

  constructor(output: NodeJS.WriteStream) {
    this.#output = output;
    this.#restore = patch(output, 'write', (_write, args: Write) => {
      this.#writes.push(args);
      this.bytes += args[0].length;
      return this.hasRoom;
    });
    output.emit('drain');
  }

  get hasRoom(): boolean {
    return this.bytes < MOST_BYTES && this.#writes.length < MOST_WRITES;
  }

  deliver(): void {
    this.#restore();
    for (const args of this.#writes) this.#output.write(...args);
  }

  /** Each writer is refused, and never told to go on. If it wrote more, the output would have a gap. */
  async discard(): Promise<void> {
    this.#restore();
    const stopRefusing = patch(this.#output, 'write', () => false);
    await setTimeout(SILENCE);
    this.#output.removeAllListeners('drain');
    stopRefusing();
  }
}
