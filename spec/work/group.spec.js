import { expect } from 'chai';
import { background, consume, createLifecycle, every, sleep, step } from 'stoptree';
import { ask } from '../support/admin.js';
import { checkedRoot } from '../support/context.js';
import { startHttp1 } from '../support/http.js';
import { delay, namesOf, timedLifecycle } from '../support/lifecycle.js';
import { startScenario } from '../support/main.js';
import { expectNoLeak, survivingShare } from '../support/memory.js';
import { hasSettled, never } from '../support/promises.js';
import { afterSpec } from '../support/teardown.js';

const ignore = () => {};

describe('a loop that no drain reaches', () => {
  const LOOPS = { every: (ctx, task) => every(ctx, 1000, task), consume: (ctx, task) => consume(ctx, [1], task) };

  for (const [name, loop] of Object.entries(LOOPS)) {
    function stopDuring(ms) {
      const rig = timedLifecycle({ grace: 500 });
      const hidden = rig.app.context.withCancel({ ignoreDrain: true });
      const task = (ctx) => sleep(ctx, ms).then(() => rig.note('finished'));
      void loop(hidden, task)
        .catch(ignore)
        .then(() => hidden.cancel());
      void delay(10).then(() => rig.app.stop());
      return rig;
    }

    it(`is waited for while it has work in hand, for ${name}`, async () => {
      const { finish, timeline } = stopDuring(100);
      expect(await finish()).to.include({ clean: true, duration: 90 });
      expect(timeline).to.include('100 finished');
    });

    it(`is named if that work is cut, for ${name}`, async () => {
      expect(namesOf((await stopDuring(Infinity).finish()).cancelled)).to.eql([name]);
    });
  }
});

describe('a server that no drain reaches', () => {
  async function stopInRequest(grace) {
    const app = createLifecycle(checkedRoot(), { onEvent: ignore });
    const hidden = app.context.withCancel({ ignoreDrain: true });
    afterSpec(() => hidden.cancel());
    const { port, nextRequest } = await startHttp1({ root: hidden });
    const answer = ask(port, '/order');
    const { response } = await nextRequest();
    return { answer, response, stopped: app.stop({ grace }) };
  }

  it('is waited for while it has a request in hand', async () => {
    const { answer, response, stopped } = await stopInRequest(Infinity);
    expect(await hasSettled(stopped)).to.equal(false);
    response.end('written');
    expect([(await answer).body, (await stopped).clean]).to.eql(['written', true]);
  });

  it('is named if that request is cut', async () => {
    const { answer, stopped } = await stopInRequest(0);
    answer.catch(ignore);
    const [server] = (await stopped).cancelled;
    expect([server.name, namesOf(server.children)]).to.eql(['serveHttp', ['GET /order']]);
  });
});

describe('work in hand is reported as cancelled', () => {
  const endless = (ctx) => sleep(ctx, Infinity);

  for (const [when, prepare] of Object.entries({
    'a cleanup returns over it': (app) => app.defer('db', (ctx) => void step(ctx, 'write', endless).catch(ignore)),
    "the release of a resource's context cuts it": (app) =>
      app.resource(
        'db',
        (own) => own,
        (_, own) => void step(own, 'write', endless).catch(ignore),
      ),
  })) {
    it(`when ${when}`, async () => {
      const { app, finish } = timedLifecycle();
      await prepare(app);
      void app.stop();
      const { clean, cancelled, abandoned } = await finish();
      expect([clean, namesOf(cancelled), abandoned]).to.eql([false, ['write'], []]);
    });
  }
});

describe("the thread's root group", () => {
  it('keeps nothing of work that has ended', async () => {
    await expectNoLeak(async () => {
      for (let count = 0; count < 10_000; count++) {
        await step(background.withCancel(), 'job', (ctx) => consume(ctx.withoutCancel(), [1], ignore));
        if (count % 10 === 0) await createLifecycle(background).stop();
      }
    });
  });

  it('keeps no lifecycle that was dropped, or that has abandoned work', async () => {
    const abandoning = async () => {
      const app = createLifecycle(background, { grace: 0, cleanupTimeout: 0, onEvent: ignore });
      void app.session('deaf', never);
      await app.stop();
      return app.stopped;
    };
    expect(await survivingShare(() => createLifecycle(background).context)).to.be.below(0.5);
    expect(await survivingShare(abandoning)).to.be.below(0.5);
  });

  it('keeps no named context that was never released, and only so many of their names', async () => {
    expect(await survivingShare(() => background.withCancel({ name: 'forgotten' }).signal)).to.be.below(0.5);
    await expectNoLeak(() => {
      for (let count = 0; count < 100_000; count++) background.withCancel({ name: `forgotten ${count}` });
    });
  });
});

describe('the exit', () => {
  const run = (scenario) => startScenario('silence', scenario).exited;
  const lastLineOf = ({ stderr }) =>
    stderr
      .trim()
      .split('\n')
      .at(-1)
      .replace(/[\d.]+ m?s/, 'T');

  for (const [what, scenario, code, line] of [
    ['names a context below withoutCancel', 'detachedContext', 0, 'cutting receipt, which may have been idle'],
    ['names ten things, and counts the rest', 'manyContexts', 0, 'job 9, 2 more, which may have been idle'],
    ['counts a step that was abandoned long before', 'abandonedEarlier', 1, 'cutting off deaf'],
    [
      'takes back "cleanly" for work that begins while that line is written',
      'stepAfterLastLine',
      1,
      'cutting off late',
    ],
  ]) {
    it(what, async () => {
      const result = await run(scenario);
      expect([result.code, lastLineOf(result).slice(-line.length)], result.stderr).to.eql([code, line]);
    });
  }

  it('counts an HTTP/2 request on a connection that was handed to its server, or names it on an older Node', async () => {
    const { code, stderr } = await run('unansweredOnHandedConnection');
    const hasChannel = process.binding('natives')['internal/http2/core'].includes('http2.server.stream.start');
    expect(code).to.equal(hasChannel ? 1 : 0);
    expect(stderr).to.include(hasChannel ? 'cutting off a request' : "cutting a server's connections");
  });

  it('counts what a lifecycle cancels between the report and the exit', async () => {
    const { code, stderr } = await run('stopAfterReport');
    expect(code).to.equal(1);
    expect(stderr).to.match(/not cleanly\n {2}cancelled:\n {4}mailer .*\n {6}send /);
  });

  it('does not count the step of a logger whose promise it waits for, in the report either', async () => {
    expect(await run('loggerWithStep')).to.include({ code: 0, stdout: 'clean: true\n' });
  });

  it('tells of trouble even if the program exits as soon as it has the report', async () => {
    const { code, stderr } = await run('exitOnReport');
    expect(code).to.equal(3);
    expect(stderr).to.match(/not cleanly\n.* {4}deaf/s);
  });
});
