import sinon from 'sinon';
import { createLifecycle, sleep } from 'stoptree';
import { checkedRoot } from './context.js';

export function fakeClock() {
  return sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date', 'performance'] });
}

/**
 * A lifecycle on a fake clock that starts at 0. `timeline` gets a line such as '100 draining' for each `note` and for
 * each event but 'waiting'. `finish` lets the clock run until the lifecycle has stopped, and gives the report.
 */
export function timedLifecycle({ onEvent, ...options } = {}, parent = checkedRoot()) {
  const clock = fakeClock();
  const events = [];
  const timeline = [];
  const note = (text) => void timeline.push(`${clock.now} ${text}`);
  const app = createLifecycle(parent, {
    ...options,
    onEvent(event) {
      events.push(event);
      if (event.type !== 'waiting') note(event.name ? `${event.type} ${event.name}` : event.type);
      return onEvent?.(event);
    },
  });
  return {
    app,
    parent,
    clock,
    timeline,
    note,
    eventsOf: (type) => events.filter((event) => event.type === type),
    finish: async () => {
      await clock.runAllAsync();
      if (app.phase !== 'stopped') throw new Error(`the lifecycle is still ${app.phase}:\n${timeline.join('\n')}`);
      return app.stopped;
    },
  };
}

/** Work that needs `ms` after the drain, and gives way to cancellation. */
export function drainsIn(ms) {
  return async (ctx) => {
    await ctx.untilDrain.done;
    if (ms > 0) await sleep(ctx, ms);
  };
}

/** Work that no context ends. */
export function delay(ms) {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

export function throwing(error) {
  return () => {
    throw error;
  };
}

export function namesOf(entries) {
  return entries.map(({ name }) => name);
}
