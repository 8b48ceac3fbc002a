import { Readable } from 'node:stream';
import { BadRequestException, Scope, StreamableFile } from '@nestjs/common';
import { APP_GUARD, REQUEST } from '@nestjs/core';
import { expect } from 'chai';
import { from, takeUntil } from 'rxjs';
import sinon from 'sinon';
import { isAtLeast } from '../support/versions.js';
import { ADAPTERS, createNest, serve, SHUTDOWN_HOOKS } from './nest-app.js';
import { expectPatience, expectWaitFor, get, hangUp, slowChunks, slowWork } from './shared-behaviours.js';

/** Earlier releases answer a generator with `{}`, and never run it. */
const streamsGenerators = isAtLeast('@nestjs/core', '12.4');

const requestOf = (host) => host.switchToHttp().getRequest();

for (const [adapterName, Adapter] of Object.entries(ADAPTERS)) {
  describe(`serveNest on ${adapterName}, once a client has gone`, () => {
    let work;
    beforeEach(() => (work = slowWork()));

    /** `prepare` gets the application before it is served. */
    async function start(handle, { prepare, ...parts } = {}) {
      const app = await createNest(Adapter, handle, parts);
      prepare?.(app.nest);
      return serve(app);
    }

    async function expectWaitAfterHangUp(app, name) {
      await hangUp(app, work.arrived);
      await expectWaitFor(app, work, name);
      expect(app.events).to.deep.equal(SHUTDOWN_HOOKS);
    }

    /** A pipe is given no request, so a guard keeps it. */
    function withPipes(...pipes) {
      let request;
      const guard = { canActivate: (host) => Boolean((request = requestOf(host))) };
      return { prepare: (nest) => nest.useGlobalGuards(guard), pipes: pipes.map((pipe) => () => pipe(request)) };
    }

    const callingBack = (request, _response, next) => void work.run(request).then(() => next());
    const awaiting = async (request, _response, next) => next(await work.run(request));
    const BEFORE_HANDLER = {
      'a guard': () => ({
        name: 'Shop.find',
        prepare: (nest) => nest.useGlobalGuards({ canActivate: (host) => work.run(requestOf(host)).then(() => true) }),
      }),
      'a request-scoped provider': () => ({
        name: 'request-scoped providers',
        providers: [
          {
            provide: APP_GUARD,
            scope: Scope.REQUEST,
            inject: [REQUEST],
            useFactory: (request) => work.run(request).then(() => ({ canActivate: () => true })),
          },
        ],
      }),
      'an interceptor': () => ({
        name: 'Shop.find',
        interceptor: (host, next) => work.run(requestOf(host)).then(() => next.handle()),
      }),
      'a pipe': () => ({ name: 'pipe', ...withPipes(work.run) }),
      "a module's async middleware": () => ({ name: 'middleware', middleware: awaiting }),
      "a module's middleware that calls back": () => ({ name: 'middleware', middleware: callingBack }),
      'async middleware from app.use': () => ({ name: 'middleware', prepare: (nest) => nest.use(awaiting) }),
      'middleware from app.use that calls back': () => ({
        name: 'middleware',
        prepare: (nest) => nest.use(callingBack),
      }),
    };
    for (const [title, partsFor] of Object.entries(BEFORE_HANDLER)) {
      it(`waits for ${title}, and then starts no handler`, async () => {
        const { name, ...parts } = partsFor();
        const handle = sinon.stub();
        const app = await start(handle, parts);
        await expectWaitAfterHangUp(app, name);
        sinon.assert.notCalled(handle);
        expect(app.logged).to.deep.equal([]);
      });
    }

    it('waits for what middleware does after it has passed the request on', async () => {
      async function audit(request, _response, next) {
        next();
        await work.run(request);
      }
      const app = await start(() => 'ok', { prepare: (nest) => nest.use(audit) });
      await get(app);
      await expectWaitFor(app, work, 'middleware audit');
    });

    it('gives up on middleware that neither passes the request on nor answers it', async () => {
      const drop = (request) => void work.run(request);
      await expectPatience(await start(() => 'ok', { prepare: (nest) => nest.use(drop) }), work.arrived);
    });

    it('waits for a pipe when that of another parameter has failed', async () => {
      const refuse = () => Promise.reject(new BadRequestException());
      const app = await start(() => 'ok', withPipes(work.run, refuse));
      expect((await get(app)).status).to.equal(400);
      await expectWaitFor(app, work, 'pipe');
    });

    const broken = () => Promise.reject(new Error('broken'));
    const FAILURES = {
      'a handler': [broken, {}],
      middleware: [() => 'ok', { middleware: broken }],
    };
    for (const [source, [handle, parts]] of Object.entries(FAILURES)) {
      it(`waits for an exception filter that has answered for ${source}`, async () => {
        const filter = {
          async catch(_error, host) {
            const response = host.switchToHttp().getResponse();
            (response.raw ?? response).end('sorry');
            await work.run(requestOf(host));
          },
        };
        const app = await start(handle, { ...parts, prepare: (nest) => nest.useGlobalFilters(filter) });
        expect((await get(app)).body).to.equal('sorry');
        await expectWaitFor(app, work, 'exception filter');
      });
    }

    it("waits for a handler from which an interceptor has unsubscribed, as RxJS's timeout does", async () => {
      const interceptor = (_, next) => next.handle().pipe(takeUntil(from(work.arrived)));
      const app = await start(work.run, { interceptor });
      await get(app);
      await expectWaitFor(app, work, 'Shop.find');
    });

    const BODIES = {
      'a StreamableFile': (chunks) => new StreamableFile(Readable.from(chunks)),
      ...(streamsGenerators && { 'a generator that is streamed': (chunks) => chunks }),
    };
    for (const [title, toBody] of Object.entries(BODIES)) {
      it(`waits for the producer of ${title}`, async () => {
        await expectWaitAfterHangUp(await start((ctx) => toBody(slowChunks(ctx, work))), 'producer of a response');
      });

      it(`sends the whole of ${title} to a client that stays`, async () => {
        work.finish();
        expect((await get(await start((ctx) => toBody(slowChunks(ctx, work))))).body).to.equal('firstsecond');
      });
    }

    if (adapterName === 'Fastify') {
      it("waits for a hook of Fastify's", async () => {
        const prepare = (nest) => nest.getHttpAdapter().getInstance().addHook('onSend', work.run);
        await expectWaitAfterHangUp(await start(() => 'ok', { prepare }), 'onSend hook');
      });
    }
  });
}
