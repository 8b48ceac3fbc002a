import { expect } from 'chai';
import { background, consume, createLifecycle, sleep, step, stopAll } from 'stoptree';
import { delay, drainsIn, throwing, timedLifecycle } from '../support/lifecycle.js';
import { never } from '../support/promises.js';

const TIMES = { grace: 1000, cleanupTimeout: 400 };
const boom = new Error('boom');
const ignore = () => {};

const create = (parent, options) => createLifecycle(parent, { name: 'mailer', onEvent: ignore, ...options });

/** Each snapshot as the names on the way to each of its leaves. */
function pathsOf(snapshots = []) {
  return snapshots.flatMap(({ name, children }) =>
    children.length > 0 ? pathsOf(children).map((path) => `${name} > ${path}`) : [name],
  );
}

function stoppedBy(cleanupOf, parentOf = () => background) {
  return (app, options) => {
    const inner = create(parentOf(app), options);
    app.defer('component', cleanupOf(inner));
    return inner;
  };
}

const WAYS = {
  'below another': (app, options) => create(app.context, options),
  'below a service that returns at the drain'(app, options) {
    let inner;
    app.service('host', (ctx) => ((inner = create(ctx, options)), ctx.untilDrain.done));
    return inner;
  },
  'below a session that returns at the drain'(app, options) {
    let inner;
    void app.session('host', (ctx) => ((inner = create(ctx, options)), ctx.untilDrain.done));
    return inner;
  },
  'below another and given to defer': stoppedBy(
    (inner) => inner,
    (app) => app.context,
  ),
  'given to defer': stoppedBy((inner) => inner),
  'given to stopAll in a cleanup': stoppedBy((inner) => () => stopAll([inner])),
};

for (const [way, nest] of Object.entries(WAYS)) {
  describe(`a lifecycle that is ${way}`, () => {
    async function stopWith(prepare, options) {
      const rig = timedLifecycle(TIMES);
      rig.app.defer('db', () => rig.note('db closed'));
      const inner = nest(rig.app, options);
      inner.defer('flush', () => delay(10).then(() => rig.note('flushed')));
      prepare(inner, rig);
      void rig.app.stop();
      const report = await rig.finish();
      const notes = rig.timeline.map((line) => line.replace(/^\d+ /, ''));
      return { report, order: notes.filter((note) => ['sent', 'flushed', 'db closed'].includes(note)), ...rig };
    }

    it("gets its grace, and runs its cleanups before the outer one's", async () => {
      const send = (inner, { note }) => inner.session('send', (ctx) => sleep(ctx, 600).then(() => note('sent')));
      const { report, order, eventsOf } = await stopWith(send);
      expect([report.clean, report.duration, order]).to.eql([true, 610, ['sent', 'flushed', 'db closed']]);
      expect(eventsOf('unowned')).to.eql([]);
    });

    for (const [whose, grace] of Object.entries({ 'its own': 50, "the outer one's": Infinity })) {
      it(`has what it cuts in the outer report, once, when ${whose} time runs out`, async () => {
        const { report, order } = await stopWith((inner) => inner.session('send', (ctx) => ctx.done), { grace });
        expect([report.clean, pathsOf(report.cancelled), report.abandoned]).to.eql([false, ['mailer > send'], []]);
        expect(order).to.eql(['flushed', 'db closed']);
      });
    }

    it('has what it abandons in the outer report, and still runs its cleanups in time', async () => {
      const { report, order } = await stopWith((inner) => inner.session('send', never), { cleanupTimeout: 60_000 });
      expect([report.abandoned, pathsOf(report.stuck)]).to.eql([['mailer'], ['mailer > send']]);
      expect(order).to.eql(['flushed', 'db closed']);
    });

    it('has a cleanup that hangs in the outer report, and every other cleanup still gets its turn', async () => {
      const { report, order } = await stopWith((inner) => inner.defer('hangs', never));
      expect(report.abandoned).to.include('mailer');
      expect([pathsOf(report.stuck)[0], report.duration]).to.eql(['mailer > hangs', 1400]);
      expect(order).to.have.members(['flushed', 'db closed']);
    });

    it('has its failure in the outer report, once', async () => {
      const { report } = await stopWith((inner) => inner.defer('breaks', throwing(boom)));
      expect(report.failures.flatMap(({ error }) => error.errors ?? error)).to.eql([boom]);
    });
  });
}

describe('an inner lifecycle', () => {
  it('reports through every level', async () => {
    const { app, finish } = timedLifecycle(TIMES);
    const innermost = create(create(app.context).context, { name: 'smtp', grace: 10 });
    innermost.service('socket', drainsIn(Infinity));
    innermost.defer('quit', throwing(boom));
    void app.stop();
    const { cancelled, failures } = await finish();
    expect([pathsOf(cancelled), failures]).to.eql([
      ['mailer > smtp > socket'],
      [{ name: 'mailer > smtp > quit', error: boom }],
    ]);
  });

  it('is shown while the outer one waits for it, and when the grace ends', async () => {
    const { app, finish, eventsOf } = timedLifecycle({ grace: 1500 });
    create(app.context).service('send', drainsIn(Infinity));
    void app.stop();
    await finish();
    for (const type of ['waiting', 'cancelling']) expect(pathsOf(eventsOf(type)[0].running)).to.eql(['mailer > send']);
  });

  it('takes the name of its cleanup if it has none, also behind a Stopper of your own', async () => {
    const { app, finish } = timedLifecycle(TIMES);
    const inner = create(background, { name: undefined });
    inner.service('send', drainsIn(Infinity));
    app.defer('component', { stop: (options) => inner.stop(options), stopped: inner.stopped });
    void app.stop();
    expect(pathsOf((await finish()).cancelled)).to.eql(['component > send']);
  });

  it('leaves the report alone if it had stopped before the outer one began to', async () => {
    const { app, finish } = timedLifecycle(TIMES);
    const inner = create(app.context);
    inner.service('send', drainsIn(Infinity));
    app.defer('mailer', inner);
    expect((await inner.stop({ grace: 0 })).clean).to.equal(false);
    void app.stop();
    expect((await finish()).clean).to.equal(true);
  });

  it('is no loss if it is idle when the parent of both is cancelled', async () => {
    const { app, parent, finish, note, timeline } = timedLifecycle(TIMES);
    create(app.context).defer('flush', () => delay(10).then(() => note('flushed')));
    parent.cancel();
    expect((await finish()).clean).to.equal(true);
    expect(timeline.slice(-2)).to.eql(['10 flushed', '10 stopped']);
  });

  it('is hurried with the outer one, so that its cleanups still run', async () => {
    const { app, finish, note, timeline } = timedLifecycle({ grace: 60_000, cleanupTimeout: 400 });
    const inner = create(background);
    inner.service('send', drainsIn(Infinity));
    inner.defer('flush', () => note('flushed'));
    app.defer('mailer', inner);
    void app.stop();
    void delay(100).then(() => app.stop({ grace: 0 }));
    expect(pathsOf((await finish()).cancelled)).to.eql(['mailer > send']);
    expect(timeline.slice(2)).to.eql(['350 flushed', '350 stopped']);
  });

  it('may ask the outer one to stop from a cleanup', async () => {
    const { app, finish } = timedLifecycle(TIMES);
    const inner = create(app.context);
    app.service('http', drainsIn(100));
    inner.defer('pass it on', () => void app.stop());
    const reports = await Promise.all([inner.stop(), finish()]);
    expect(reports.map(({ clean }) => clean)).to.eql([true, true]);
  });

  it('and an outer one that are each deferred to the other end in time, and say so', async () => {
    const { app, finish } = timedLifecycle(TIMES);
    const other = create(background);
    app.defer('mailer', other);
    other.defer('app', app);
    void app.stop();
    expect(await finish()).to.deep.include({ clean: false, abandoned: ['mailer'] });
  });
});

describe('a service that returns at the drain', () => {
  function stopOver(start, nest = (app) => app) {
    const entries = [];
    const rig = timedLifecycle({ grace: Infinity, log: (entry) => void entries.push(entry) });
    nest(rig.app).service('host', (ctx) => {
      step(ctx, 'keep the lease', (own) => sleep(own, Infinity)).catch(() => rig.note('released'));
      start(ctx, rig);
      return ctx.untilDrain.done;
    });
    void rig.app.stop();
    return { ...rig, entries };
  }

  it('cancels its steps at once, which the last line names and the report does not count', async () => {
    const { finish, entries } = stopOver(ignore);
    expect(await finish()).to.include({ clean: true, duration: 0 });
    expect(entries.at(-1).message).to.equal('stopped in 0 ms, cutting keep the lease, which may have been idle');
  });

  it("has them named in an outer lifecycle's last line too", async () => {
    const { finish, entries } = stopOver(ignore, (app) => create(app.context));
    await finish();
    expect(entries.at(-1).maybeIdle).to.eql(['mailer > keep the lease']);
  });

  it('keeps its context until a loop that it has left has finished its item', async () => {
    const leaveLoop = (ctx, { note }) => consume(ctx, [1], (own) => sleep(own, 100).then(() => note('handled')));
    const { finish, timeline } = stopOver(leaveLoop);
    expect((await finish()).clean).to.equal(true);
    expect(timeline.slice(2)).to.have.members(['100 handled', '100 released', '100 stopped']);
  });
});
