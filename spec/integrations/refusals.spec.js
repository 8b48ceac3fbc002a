import jwt from '@fastify/jwt';
import { ForbiddenException, Sse } from '@nestjs/common';
import { expect } from 'chai';
import sinon from 'sinon';
import { turn } from '../support/promises.js';
import { serve } from './fastify-app.js';
import { ADAPTERS, createNest, serve as serveNest } from './nest-app.js';
import { get } from './shared-behaviours.js';

const refusal = () => Object.assign(new Error('Who are you?'), { statusCode: 401 });

function refuseAndGoOn(_request, reply, done) {
  reply.send(refusal());
  done();
}

describe('a request that is refused under contextPlugin', () => {
  let handler;
  beforeEach(() => (handler = sinon.stub().returns('deleted')));

  async function expectRefusal(app) {
    expect((await get(app)).status).to.equal(401);
    sinon.assert.notCalled(handler);
  }

  for (const kind of ['onRequest', 'preParsing', 'preValidation', 'preHandler']) {
    it(`reaches no handler when a ${kind} hook sends an error and calls \`done\``, async () => {
      const hook = (request, reply, ...rest) => refuseAndGoOn(request, reply, rest.at(-1));
      await expectRefusal(await serve((fastify) => fastify.addHook(kind, hook).get('/', handler)));
    });
  }

  it('reaches no handler behind the usual @fastify/jwt hook, with an async error handler', async () => {
    const app = await serve((fastify) => {
      fastify.register(jwt, { secret: 'a secret for this spec' });
      fastify.setErrorHandler(async (error, _, reply) => {
        reply.code(error.statusCode);
        return { problem: error.message };
      });
      fastify.addHook('onRequest', async (request, reply) => {
        try {
          await request.jwtVerify();
        } catch (error) {
          reply.send(error);
        }
      });
      fastify.get('/', handler);
    });
    await expectRefusal(app);
  });

  const THROWN = { 'an error': refusal(), text: 'refused', 'an object': { statusCode: 401 }, 'a number': 401 };
  for (const [title, thrown] of Object.entries(THROWN)) {
    it(`gets to the error handler at once, when a hook gives \`done\` ${title}`, async () => {
      const seen = [];
      const onRequest = (_request, reply, done) => {
        done(thrown);
        seen.push(reply.sent);
      };
      const app = await serve((fastify) => {
        fastify.setErrorHandler((error, _, reply) => void reply.code(401).send(String(seen.push(error))));
        fastify.get('/', { onRequest }, handler);
      });
      await expectRefusal(app);
      expect(seen).to.deep.equal([thrown, true]);
    });
  }
});

describe('a request that is refused under serveNest', () => {
  it("reaches no handler when a hook of Fastify's sends an error and calls `done`", async () => {
    const handler = sinon.stub().returns('deleted');
    const app = await createNest(ADAPTERS.Fastify, handler);
    const fastify = app.nest.getHttpAdapter().getInstance();
    fastify.addHook('onRoute', (route) => {
      route.errorHandler = (_error, _request, reply) => void reply.code(401).send();
      route.preHandler = refuseAndGoOn;
    });
    expect((await get(await serveNest(app))).status).to.equal(401);
    sinon.assert.notCalled(handler);
  });

  for (const [name, Adapter] of Object.entries(ADAPTERS)) {
    for (const [error, status] of [
      [new ForbiddenException(), 403],
      [new Error('an internal detail'), 500],
    ]) {
      it(`gets its ${status} from an @Sse() route on ${name}`, async () => {
        const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
        async function refuseLate() {
          await turn();
          // Nest sends the head of an event stream from a timer, if it has an Observable by then.
          clock.tick(10);
          clock.restore();
          throw error;
        }
        const answer = await get(await serveNest(await createNest(Adapter, refuseLate, { decorators: [Sse()] })));
        expect(answer.status).to.equal(status);
        expect(answer.body).not.to.include('internal detail');
      });
    }
  }
});
