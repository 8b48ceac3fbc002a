import { quote } from '../base/text.js';
import { type Hooks, seam } from '../context/seam.js';
import type { Context } from '../context/types.js';
import { mostTelling } from '../trace/places.js';
import { type Entry, rootGroup } from '../work/group.js';
import { captureFrames, type Frames, isOutside, locate, readFrames } from './call-sites.js';

/** What it shares is meant to follow the context for as long as that lives. */
const LASTING_LISTENER = 'shareContext';

/** Each listener of these stands for a call of its own. Any other function may have several. */
const PRIMITIVES = ['onDone', 'sleep', 'wait'];

/** All that goes on below one test root. A pending `sleep`, `wait` or call shows as the listener that it has added. */
export class Activity {
  /** Called with the description of each piece of work that begins. */
  onBegin: ((describe: () => string) => void) | undefined;
  readonly unreleased = new Map<Context, Frames>();
  /** A context can be released through one of its views, which shares only its identity. */
  readonly #owners = new WeakMap<object, Context>();
  readonly #entries = new WeakMap<Entry, Frames>();
  readonly #listeners = new Map<Frames, Context>();

  readonly hooks: Hooks = {
    derived: (ctx) => {
      this.#owners.set(seam(ctx).identity, ctx);
      this.unreleased.set(ctx, captureFrames());
    },
    released: (ctx) => this.unreleased.delete(this.#ownerOf(ctx)),
    began: (entry) => {
      // The package bounds such a wait by itself.
      if (entry.kind === 'chore') return;
      // No line of the user's begins the wait for a handler, and its frames would keep the request in memory.
      const frames = entry.atExit === 'maybe unfinished' ? {} : captureFrames();
      this.#entries.set(entry, frames);
      this.onBegin?.(() => describeWork(entry, frames).text);
    },
    listening: (ctx) => {
      const frames = captureFrames();
      this.#listeners.set(frames, ctx);
      return () => void this.#listeners.delete(frames);
    },
  };

  /** One line for each thing. */
  describe(): string[] {
    const found: Description[] = [];
    for (const entry of rootGroup().allBelow()) {
      const frames = this.#entries.get(entry);
      if (frames) found.push(describeWork(entry, frames));
    }
    const lines = new Set(found.map(({ line }) => line));
    const listeners = Array.from(this.#listeners, ([frames, ctx]) => this.#describeListener(frames, ctx));
    for (const listener of listeners) {
      const { name, line } = listener;
      // A loop or a server has listeners and waits of its own, which would only repeat it.
      const isRepeat = line === undefined ? found.length > 0 : lines.has(line);
      if (name === LASTING_LISTENER || (isRepeat && !PRIMITIVES.includes(name))) continue;
      found.push(listener);
      lines.add(line);
    }
    return found.map(({ text }) => text);
  }

  /** After an `await`, the stack may no longer reach the caller, but that of a context which the call derived does. */
  #describeListener(frames: Frames, ctx: Context): Description {
    const listener = describeCall(frames);
    const derivation = listener.line === undefined && this.unreleased.get(this.#ownerOf(ctx));
    const deriver = derivation ? describeCall(derivation) : undefined;
    return deriver && !deriver.name.startsWith('with') ? deriver : listener;
  }

  #ownerOf(ctx: Context): Context {
    return this.#owners.get(seam(ctx).identity) ?? ctx;
  }
}

interface Description {
  readonly name: string;
  /** The file and line that began it, if the stack has one outside the package. */
  readonly line: string | undefined;
  readonly text: string;
}

function describeWork({ kind, name }: Entry, captured: Frames): Description {
  const caller = mostTelling(readFrames(captured));
  // The name of a worker, a command or a gRPC call says which it is.
  const what = kind === 'call' ? quote(name) : `${kind} ${quote(name)}`;
  return { name, line: caller && `${caller.file}:${caller.line}`, text: `${what}, begun at ${locate(caller)}` };
}

/** It goes by the name of the package's function that was called from outside. */
function describeCall(captured: Frames): Description {
  const frames = readFrames(captured);
  const outside = frames.findIndex(isOutside);
  const inside = outside < 0 ? frames : frames.slice(0, outside);
  const name = inside.findLast((frame) => frame.author === 'own' && frame.name !== '')?.name ?? 'onDone';
  const caller = mostTelling(frames);
  const what = name === 'onDone' ? 'a listener from onDone, added' : `${name}(), called`;
  return { name, line: caller && `${caller.file}:${caller.line}`, text: `${what} at ${locate(caller)}` };
}
