import * as nest from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { serveNest } from 'stoptree/nest';
import { ADAPTERS } from '../nest-app.js';
import * as parts from './nest-parts.js';
import { anyNestPlan } from './nest-plans.js';
import { assertAsBare, injected, overSocket, startServed } from './trace.js';

/** Builds each of the plan's parts of one kind, and divides them into the application's and the route's. */
function buildAll(kind, plans, trace) {
  const built = plans.map((plan, index) => parts[kind](`${kind}${index}`, plan, trace));
  return {
    global: built.filter((_, index) => plans[index].isGlobal),
    own: built.filter((_, index) => !plans[index].isGlobal),
  };
}

function buildController(plan, trace, decorators) {
  const handle = parts.handler('handler', plan.handler, trace);
  class Shop {
    find(...args) {
      return handle(...args);
    }
  }
  const { action } = plan.handler;
  const response = nest.Res({ passthrough: !action.startsWith('its own answer') });
  for (const [index, decorate] of [response, ...buildAll('parameter', plan.pipes, trace).own].entries()) {
    decorate(Shop.prototype, 'find', index);
  }
  decorators.push(plan.isSse ? nest.Sse() : nest.Get());
  if (plan.header) decorators.push(nest.Header(plan.header, 'text/csv'));
  if (action === 'a redirect') decorators.push(nest.Redirect());
  const method = Object.getOwnPropertyDescriptor(Shop.prototype, 'find');
  for (const decorate of decorators) decorate(Shop.prototype, 'find', method);
  nest.Controller({ scope: plan.isRequestScoped ? nest.Scope.REQUEST : nest.Scope.DEFAULT })(Shop);
  return Shop;
}

async function build(Adapter, plan, trace) {
  const middleware = buildAll('middleware', plan.middleware, trace);
  const guards = buildAll('guard', plan.guards, trace);
  const interceptors = buildAll('interceptor', plan.interceptors, trace);
  const filters = buildAll('filter', plan.filters, trace);
  const Shop = buildController(plan, trace, [
    nest.UseGuards(...guards.own),
    nest.UseInterceptors(...interceptors.own),
    nest.UseFilters(...filters.own),
  ]);
  class ShopModule {
    configure(consumer) {
      if (middleware.own.length > 0) consumer.apply(...middleware.own).forRoutes(Shop);
    }
  }
  nest.Module({ controllers: [Shop] })(ShopModule);

  const logs = (message) => trace.note('logs', typeof message === 'string' ? message.split('\n')[0] : message);
  const options = { logger: { log() {}, warn: logs, error: logs }, abortOnError: false, forceCloseConnections: true };
  const app = await NestFactory.create(ShopModule, new Adapter(), options);
  // Outside its test mode, Express prints the errors that reach its last handler.
  app.getHttpAdapter().getInstance().set?.('env', 'test');
  for (const each of middleware.global) app.use(each);
  return app
    .useGlobalGuards(...guards.global)
    .useGlobalInterceptors(...interceptors.global)
    .useGlobalFilters(...filters.global);
}

for (const [name, Adapter] of Object.entries(ADAPTERS)) {
  async function start(plan, trace, isIntegrated) {
    const app = await build(Adapter, plan, trace);
    let stop = () => app.close();
    if (isIntegrated) stop = await startServed((ctx, options) => serveNest(ctx, app, options));
    else await app.listen(0, '127.0.0.1');

    const request = { method: 'GET', url: plan.url };
    const send =
      plan.isInjected && name === 'Fastify'
        ? (clock) => injected(app.getHttpAdapter().getInstance(), trace, clock, request)
        : (clock) => overSocket(app.getHttpServer(), trace, clock, request);
    return { send, stop };
  }

  describe(`a generated Nest application on ${name}`, () => {
    it('does the same under serveNest as under its own listen', async function () {
      this.timeout(0);
      // An answer ends the request's context, and Nest alone would still start a handler after that.
      await assertAsBare(anyNestPlan, start, { runs: 200, isOnlyUntilSent: () => true });
    });
  });
}
