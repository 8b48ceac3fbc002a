import { expect } from 'chai';
import Fastify from 'fastify';
import { sleep } from 'stoptree';
import { contextPlugin } from 'stoptree/fastify';
import { serveHttp } from 'stoptree/http';
import { serveNest } from 'stoptree/nest';
import { signalContext } from 'stoptree/process';
import { ADAPTERS, createNest, SHUTDOWN_HOOKS } from '../integrations/nest-app.js';
import { askOverHttp, servingOnce, sweeps } from '../support/sweep.js';

const REAL = { isReal: true };

describe('a sweep of', () => {
  async function serveFastify(ctx, options, work) {
    const fastify = Fastify();
    await fastify.register(contextPlugin);
    await fastify.get('/', (request) => work(request.ctx).then(() => 'hello')).ready();
    await serveHttp(ctx, fastify.server, options).finally(() => fastify.close());
  }
  sweeps('contextPlugin', () => servingOnce(serveFastify, askOverHttp), REAL);

  async function signals(parent) {
    const listeners = process.listenerCount('SIGUSR2');
    const root = signalContext({ parent, signals: ['SIGUSR2'] });
    await sleep(root, 1).finally(() => {
      root.cancel();
      expect(process.listenerCount('SIGUSR2')).to.equal(listeners);
    });
  }
  sweeps('signalContext', () => signals, REAL);

  function nestOn(Adapter) {
    async function serve(ctx, options, work) {
      const { nest, events } = await prepared(Adapter, work);
      await serveNest(ctx, nest, options).finally(() => expect(events).to.eql(SHUTDOWN_HOOKS));
    }
    return servingOnce(serve, askOverHttp);
  }
  const prepared = (Adapter, work) => createNest(Adapter, (ctx) => work(ctx).then(() => 'hello'));
  sweeps('serveNest', () => nestOn(ADAPTERS.Express), REAL);
});
