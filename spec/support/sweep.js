import { once } from 'node:events';
import { get } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import sinon from 'sinon';
import { sleep } from 'stoptree';
import { cancelEverywhere } from 'stoptree/testing';
import { fakeClock } from './lifecycle.js';
import { LOOPBACK } from './sockets.js';

export const HOWS = ['cancel', 'timeout', 'drain'];

/** Installs a fake clock, and gives the option with which a sweep moves it. */
export function onFakeClock() {
  const clock = fakeClock();
  return { advance: () => clock.nextAsync() };
}

/**
 * Adds a spec for each way in which a context can end. `prepare` runs once in each, and gives the task. Unless
 * `isReal` is set, the clock is fake.
 */
export function sweeps(title, prepare, { isReal = false } = {}) {
  for (const how of HOWS) {
    it(`${title}, at every point of a ${how}`, async () => {
      const task = await prepare(how);
      const { points } = await cancelEverywhere(task, { how, ...(!isReal && onFakeClock()) });
      // The first two points need no promise hook.
      expect(points).to.be.above(2);
    });
  }
}

/**
 * A task that serves one request and then drains. `serve` gets the options and the work for its handler, and `ask` gives
 * the answer. Unless the context is done, a request whose handler began has been answered.
 */
export function servingOnce(serve, ask) {
  return async (parent) => {
    const ctx = parent.withCancel();
    const handlers = { begun: 0, ended: 0 };
    const work = (own) => (handlers.begun++, sleep(own, 1).finally(() => handlers.ended++));
    let asking = Promise.resolve();
    const onListening = ({ port }) => {
      asking = ask(port).catch(() => 'no answer');
      void asking.then(() => ctx.drain());
    };
    const onError = sinon.fake();
    try {
      await serve(ctx, { listen: LOOPBACK, linger: 1, onListening, onError }, work);
    } finally {
      ctx.cancel();
      expect([handlers.ended, onError.args]).to.eql([handlers.begun, []]);
      const answer = await asking;
      if (handlers.begun > 0 && !parent.err) expect(answer).to.equal('hello');
    }
  };
}

export async function askOverHttp(port) {
  const [response] = await once(get({ ...LOOPBACK, port, agent: false }), 'response');
  return text(response);
}
