// A test runner's fake timers need not come with a fake `performance.now`, and those of node:test never do. The clock
// then has to be read from the timers, or a deadline would fire while `remaining` still showed all its time.

import { ignore } from './failures.js';

type SetTimeout = typeof setTimeout;

/** Fake timers, from their installation to their removal. */
export interface FakeTimers {
  /** Different for each installation. */
  readonly identity: unknown;
  /** Monotonic milliseconds. */
  now(): number;
  /** Where `clearTimeout` is not safe, this takes the place of `setTimeout`. The result clears the timer. */
  readonly schedule?: (callback: () => void, ms: number) => () => void;
}

/** What Sinon, Jest and Vitest, which share one implementation, keep on their `setTimeout`. */
interface SinonClock {
  readonly methods?: string[];
  readonly performance?: { now(): number };
}

/** The latest `setTimeout` that turned out to need nothing, so that a program pays one comparison. */
let ordinary: SetTimeout | undefined;
let installed: FakeTimers | undefined;

/** Undefined for real timers, and for fake ones that `performance.now` follows. */
export function fakeTimers(): FakeTimers | undefined {
  return setTimeout === ordinary ? undefined : examine(setTimeout);
}

function examine(set: SetTimeout & { clock?: SinonClock }): FakeTimers | undefined {
  const { clock } = set;
  if (set.name === 'bound #createTimer') {
    const identity = identityOfNodeMock();
    if (!installed || installed.identity !== identity) installed = followNodeMock(identity);
  } else if (clock?.performance && clock.methods?.includes('performance') === false) {
    if (installed?.identity !== clock) installed = { identity: clock, now: fromNowOn(() => clock.performance!.now()) };
  } else {
    ordinary = set;
    return undefined;
  }
  return installed;
}

/** The fake time goes on from the real time, so that a deadline which was set earlier keeps its distance. */
function fromNowOn(read: () => number): () => number {
  const offset = Math.ceil(performance.now()) - read();
  return () => read() + offset;
}

/** node:test installs the same global `setTimeout` each time, but a new function in this place. */
function identityOfNodeMock(): unknown {
  return process.getBuiltinModule('node:timers/promises').setTimeout;
}

/**
 * node:test clears a timer by its position in a queue. `reset` empties that queue and leaves each timer its position, so
 * a later `clearTimeout` would remove a timer of the next test.
 */
function followNodeMock(identity: unknown): FakeTimers {
  return {
    identity,
    now: fromNowOn(readNodeMock),
    schedule(callback, ms) {
      const timer = setTimeout(callback, ms);
      return () => {
        if (identityOfNodeMock() === identity) clearTimeout(timer);
      };
    },
  };
}

/** Its `Date` may not be faked, and then only a new timer tells the time. One this far away disturbs no other. */
function readNodeMock(): number {
  const delay = 2 ** 31 - 1;
  const probe = setTimeout(ignore, delay);
  clearTimeout(probe);
  return (probe as unknown as { runAt: number }).runAt - delay;
}
