import sinon from 'sinon';
import { createLifecycle } from 'stoptree';
import { checkedRoot } from './context.js';
import { turn } from './promises.js';
import { afterSpec } from './teardown.js';

/** How long a handler that nobody wrapped is waited for, from the end of its request. */
export const LIMIT = 5000;

/** A root for servers, whose `unfinished` gets each name that one of them says it has stopped waiting for. */
export function loggedRoot() {
  const entries = [];
  const lifecycle = createLifecycle(checkedRoot(), { log: (entry) => void entries.push(entry) });
  afterSpec(() => lifecycle.stop());
  const unfinished = () => entries.filter(({ event }) => event === 'maybe-unfinished').flatMap(({ names }) => names);
  return { root: lifecycle.context, entries, unfinished };
}

/** Runs `hangUp` on a fake clock, which then moves on by `ms`. */
export async function afterTime(ms, hangUp) {
  const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  try {
    await hangUp();
    await turn();
    clock.tick(ms);
    await turn();
  } finally {
    clock.restore();
  }
}
