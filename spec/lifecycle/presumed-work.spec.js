import { createServer } from 'node:http';
import { expect } from 'chai';
import { createLifecycle, sleep } from 'stoptree';
import { serveHttp } from 'stoptree/http';
import { hangUp, slowWork } from '../integrations/shared-behaviours.js';
import { checkedRoot } from '../support/context.js';
import { fakeClock } from '../support/lifecycle.js';
import { deferred, turn } from '../support/promises.js';
import { LOOPBACK } from '../support/sockets.js';

const GRACE = 1000;
const TICK = 50;
/** A server takes a few turns of the real event loop to return. */
const TURNS_PER_TICK = 6;

/** `start(app, serve)` runs a server whose one request has lost its client, and whose handler never returns. */
async function stopOver(start, beginStop = (app) => app.stop()) {
  const entries = [];
  const log = (entry) => void entries.push(entry);
  const app = createLifecycle(checkedRoot(), { grace: GRACE, log });
  const [work, listening] = [slowWork(), deferred()];
  const server = createServer((request) => void work.run(request));
  start(app, (ctx) => serveHttp(ctx, server, { listen: LOOPBACK, onListening: listening.resolve }));
  await hangUp(await listening.promise, work.arrived);

  // The fake clock starts at 0, and the wait must not seem to have begun after that.
  const time = Math.ceil(performance.now());
  const clock = fakeClock();
  clock.tick(time);
  void beginStop(app);
  while (app.phase !== 'stopped') {
    for (let count = 0; count < TURNS_PER_TICK; count++) await turn();
    await clock.tickAsync(TICK);
  }
  return { report: await app.stopped, last: entries.findLast(({ event }) => event === 'stopped') };
}

describe('a stop whose grace ends under a handler that nobody wrapped', () => {
  for (const [where, start] of Object.entries({
    'in a service': (app, serve) => app.service('http', serve),
    'in a session': (app, serve) => app.session('http', serve),
    'outside any service': (app, serve) => serve(app.context),
    'in a service that stops among the cleanups': (app, serve) => app.service('http', serve, { stopOn: 'cleanup' }),
    'in an inner lifecycle': (app, serve) => createLifecycle(app.context, { grace: GRACE }).service('http', serve),
    'in a service that has more to do after it': (app, serve) =>
      app.service('http', (ctx) => serve(ctx).then(() => sleep(ctx, GRACE / 4))),
  })) {
    it(`stays clean and names it, with the server ${where}`, async () => {
      const { report, last } = await stopOver(start);
      expect(report).to.deep.include({ clean: true, cancelled: [], abandoned: [], failures: [] });
      expect(report.duration).to.be.within(GRACE, GRACE * 2);
      expect(last).to.deep.include({ level: 'warn', clean: true, maybeUnfinished: ['GET /'] });
      expect(last.message).to.match(/^stopped in .*, leaving GET \/ possibly unfinished$/);
    });
  }

  it('stays clean when a later call has cut the grace short', async () => {
    const stopTwice = (app) => {
      void app.stop();
      setTimeout(() => void app.stop({ grace: 0 }), GRACE / 2);
    };
    const { report } = await stopOver((app, serve) => app.service('http', serve), stopTwice);
    expect(report.clean).to.equal(true);
    expect(report.duration).to.be.below(GRACE);
  });

  it('still cancels other work, and ends in time', async () => {
    const { report, last } = await stopOver((app, serve) => {
      app.service('http', serve);
      app.service('deaf', () => new Promise(() => {}));
    });
    expect(report.abandoned).to.eql(['deaf']);
    expect(report.cancelled.map(({ name }) => name)).to.eql(['deaf']);
    expect(report.duration).to.be.within(GRACE, GRACE + 2000);
    expect(last.maybeUnfinished).to.eql(['GET /']);
  });

  it('cancels at once if it has no grace', async () => {
    let wasCancelled;
    const stopAtOnce = (app) => {
      void app.stop({ grace: 0 });
      wasCancelled = app.context.err !== undefined;
    };
    await stopOver((app, serve) => app.service('http', serve), stopAtOnce);
    expect(wasCancelled).to.equal(true);
  });
});
