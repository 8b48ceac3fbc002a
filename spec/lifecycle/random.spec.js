import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import { sleep } from 'stoptree';
import { assertReleased, testContext } from 'stoptree/testing';
import { delay, namesOf, timedLifecycle } from '../support/lifecycle.js';
import { never } from '../support/promises.js';

// Multiples of ten, so that things often fall on the same moment.
const time = (most) => fc.nat(most / 10).map((tens) => tens * 10);
const task = {
  waits: fc.constantFrom('not', 'for the drain', 'for cancellation'),
  takes: time(300),
  heedsContext: fc.boolean(),
  then: fc.constantFrom('returns', 'returns', 'throws', 'hangs', 'hurries the stop'),
};
const scenario = fc.record({
  options: fc.record({ drainDelay: time(100), grace: time(300), cleanupTimeout: time(300).map((ms) => ms + 40) }),
  work: fc.array(
    fc.record({ ...task, kind: fc.constantFrom('service', 'restarting', 'session', 'resource'), at: time(300) }),
    { maxLength: 5 },
  ),
  cleanups: fc.array(fc.record({ ...task, waits: fc.constant('not') }), { maxLength: 3 }),
  stops: fc.array(
    fc.record({
      how: fc.constantFrom('stop', 'stop', 'fail', 'drain', 'cancel'),
      at: time(500),
      grace: fc.option(time(400), { nil: undefined }),
    }),
    { minLength: 1, maxLength: 3 },
  ),
});

/** Plays a scenario to its end, and gives what was seen from outside. */
async function play({ options, work, cleanups, stops }) {
  const { app, parent, clock, eventsOf, finish, timeline } = timedLifecycle(options, testContext());
  const runs = [];
  const limits = [];
  const stop = (grace) => {
    const granted = grace ?? (app.phase === 'running' ? options.grace : Infinity);
    limits.push(clock.now + (grace === 0 ? 0 : options.drainDelay) + granted);
    void app.stop({ grace });
  };
  const perform = (name, script) => async (ctx) => {
    const run = { name, start: clock.now, end: Infinity, wasAfterDone: app.context.err !== undefined };
    runs.push(run);
    try {
      if (script.waits !== 'not') await (script.waits === 'for the drain' ? ctx.untilDrain : ctx).done;
      await (script.heedsContext ? sleep(ctx, script.takes) : delay(script.takes));
      if (script.then === 'hurries the stop') stop(0);
      if (script.then === 'hangs') await never();
      if (script.then === 'throws') throw (run.error = new Error(name));
    } finally {
      run.end = clock.now;
      run.wasInTime = name.startsWith('cleanup') ? app.phase !== 'stopped' : !app.context.err;
    }
  };
  const closed = [];
  const start = (name, script) => {
    const run = perform(name, script);
    if (script.kind === 'session') void app.session(name, run);
    else if (script.kind === 'resource') app.resource(name, run, () => closed.push(name)).catch(() => {});
    else if (!app.context.err) app.service(name, run, { restart: script.kind === 'restarting' });
  };
  const ask = ({ how, grace }) => {
    if (how === 'stop') return stop(grace);
    if (how === 'cancel') limits.push(clock.now);
    if (how === 'fail') app.fail('outside', 'asked');
    else parent[how]();
  };

  cleanups.forEach((script, index) => app.defer(`cleanup ${index}`, perform(`cleanup ${index}`, script)));
  work.forEach((script, index) => setTimeout(start, script.at, `${script.kind} ${index}`, script));
  for (const request of stops) setTimeout(ask, request.at, request);
  const report = await finish();
  assertReleased(parent);
  const timesOf = (type) => timeline.filter((line) => line.endsWith(type)).map((line) => parseInt(line));
  return { report, runs, closed, limits, timeline, timesOf, granted: eventsOf('stopping')[0].grace };
}

function checkPromises({ options, cleanups }, { report, runs, closed, limits, timeline, timesOf, granted }) {
  const steps = timeline.map((line) => line.split(' ')[1]).filter((type) => !['failed', 'restarting'].includes(type));
  expect(steps, 'the steps').to.eql([
    'stopping',
    'draining',
    ...(report.cancelled[0] ? ['cancelling'] : []),
    'stopped',
  ]);

  const [[began], [drained], [ended]] = ['stopping', 'draining', 'stopped'].map(timesOf);
  expect(report.duration, 'the duration').to.equal(ended - began);
  expect(drained, 'the drain').to.be.at.most(began + options.drainDelay);
  expect(ended, 'the end').to.be.at.most(Math.min(drained + granted, ...limits) + options.cleanupTimeout);

  const ofKind = (pattern) => runs.filter(({ name }) => pattern.test(name));
  const turns = ofKind(/^cleanup/);
  expect(namesOf(turns), 'the turns').to.eql(cleanups.map((_, index) => `cleanup ${index}`).reverse());
  for (const { name, end, wasAfterDone, wasInTime } of runs) {
    const isCleanup = name.startsWith('cleanup');
    expect(wasAfterDone, `${name} started after the context was done`).to.equal(isCleanup);
    if (end > (isCleanup ? ended : (turns[0]?.start ?? ended))) expect(report.abandoned).to.include(name);
    if (!isCleanup && !wasInTime) expect(namesOf(report.cancelled)).to.include(name);
  }
  for (const name of report.abandoned.filter((each) => !each.startsWith('cleanup'))) {
    expect(namesOf(report.cancelled), 'abandoned work').to.include(name);
  }
  expect(new Set(closed).size, 'resources closed').to.equal(closed.length);

  const failed = namesOf(report.failures);
  for (const { name, error, wasInTime } of ofKind(/^(service|cleanup)/)) {
    if (error) expect(failed.includes(name), `${name} is a failure`).to.equal(wasInTime);
  }
  expect(failed.join(), 'the failures').not.to.match(/session|resource|restarting/);
  expect(report.clean).to.equal(failed.length + report.cancelled.length + report.abandoned.length === 0);
}

describe('a lifecycle under random work, failures and stops', () => {
  it('keeps its order and its time, gives every cleanup a turn, and reports the truth', async () => {
    const property = fc.asyncProperty(scenario, async (drawn) => {
      try {
        sinon.stub(Math, 'random').returns(0.5);
        checkPromises(drawn, await play(drawn));
      } finally {
        sinon.restore();
      }
    });
    await fc.assert(property, { seed: 1, numRuns: 300 });
  });
});
