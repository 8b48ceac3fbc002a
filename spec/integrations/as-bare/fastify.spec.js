import diagnostics from 'node:diagnostics_channel';
import { Readable } from 'node:stream';
import Fastify from 'fastify';
import { contextPlugin } from 'stoptree/fastify';
import { serveHttp } from 'stoptree/http';
import { anyFastifyPlan } from './fastify-plans.js';
import { after, assertAsBare, injected, inStyle, named, overSocket, startServed, THROWN } from './trace.js';

const json = (payload) => ({ method: 'POST', headers: { 'content-type': 'application/json' }, payload });
const REQUESTS = {
  GET: {},
  HEAD: { method: 'HEAD' },
  'unknown path': { path: '/unknown' },
  JSON: json('{"id":1}'),
  'broken JSON': json('{'),
  'invalid JSON': json('[]'),
  CSV: { method: 'POST', headers: { 'content-type': 'text/csv' }, payload: '1,2' },
};

/** Each returns what its function then returns. */
const ACTIONS = {
  continue: () => undefined,
  replace: (_, name) => `"replaced by ${name}"`,
  return: (_, name) => ({ by: name }),
  'return an error': (_, name) => new Error(`returned by ${name}`),
  'return nothing': () => undefined,
  stream: (_, name) => Readable.from(['streamed by ', name]),
  unsendable: (reply) => reply.type('text/plain') && 5,
  send: (reply, name) => reply.code(202).send({ by: name }),
  'send an error': (reply, _, thrown) => reply.send(THROWN[thrown]()),
  'call not found': (reply) => reply.callNotFound(),
  hijack: (reply, name) => void reply.hijack().raw.end(name),
  throw(_reply, _name, thrown) {
    throw THROWN[thrown]();
  },
};

/** Builds the functions of a plan, which tell the trace all that they see. */
function functionsFor(trace) {
  function act(name, { action, thrown, afterSending }, reply) {
    trace.note(name, 'acts, with status', reply.statusCode, 'and sent', reply.sent);
    reply.header(`x-${name}`, 'was here');
    const result = ACTIONS[action](reply, name, thrown);
    trace.note(name, 'has acted, with sent', reply.sent);
    return result === reply && afterSending === 'go on' ? undefined : result;
  }

  function build(name, plan, { replyAt, callBack }) {
    function run(self, args) {
      trace.note(name, 'is called on', self?.prefix, 'with', ...args.filter((arg) => typeof arg !== 'function'));
      const action = () => act(name, plan, args[replyAt]);
      return callBack?.(plan) ? after(plan.delay, () => callBack(plan)(action, args)) : inStyle(plan, action);
    }
    const plain = function (...args) {
      return run(this, args);
    };
    const async = async function (...args) {
      return run(this, args);
    };
    return named(name, plan.style === 'async' ? async : plain);
  }

  const answerer = (name, plan, replyAt) => build(name, plan, { replyAt, callBack: sendingLater(replyAt) });
  return {
    hook(name, plan) {
      if (plan.kind === 'onRequestAbort') return async (request) => trace.note(name, 'hears of an abort of', request);
      return build(`${name}-${plan.kind}`, plan, { replyAt: 1, callBack: callingDone });
    },
    handler: (name, plan) => answerer(name, plan, 1),
    errorHandler: (name, plan) => answerer(`${name}-errorHandler`, plan, 2),
    parser(plan) {
      const parse = () => {
        trace.note('the parser acts');
        return plan.action === 'throw' ? ACTIONS.throw(undefined, undefined, plan.thrown) : { rows: 1 };
      };
      const callBack = callingDone(plan);
      return (...args) => (callBack ? after(plan.delay, () => callBack(parse, args)) : inStyle(plan, parse));
    },
  };
}

/** A hook with no promise must call `done` or answer. In the 'sync' style it throws, and otherwise gives `done` the error. */
function callingDone({ style, delay }) {
  if (style !== 'callback' && style !== 'sync') return undefined;
  return (action, args) => {
    const done = args.at(-1);
    let result;
    try {
      result = action();
    } catch (error) {
      if (style === 'sync' && delay === 'none') throw error;
      return done(error);
    }
    if (result !== args[1]) done(null, result);
  };
}

function sendingLater(replyAt) {
  return ({ style }) =>
    style === 'callback' &&
    ((action, args) => {
      const reply = args[replyAt];
      try {
        const result = action();
        if (result !== undefined && result !== reply) reply.send(result);
      } catch (error) {
        reply.send(error);
      }
    });
}

async function build(plan, trace, isIntegrated) {
  const make = functionsFor(trace);
  const write = (line) => trace.note('logs', JSON.parse(line).level, JSON.parse(line).msg);
  const fastify = Fastify({ logger: { level: 'warn', stream: { write } }, forceCloseConnections: true });
  const handler = make.handler('handler', plan.route.handler);

  function setUp(instance, depth) {
    const { hooks, errorHandler, notFound } = plan.scopes[depth];
    for (const [index, hook] of hooks.entries()) instance.addHook(hook.kind, make.hook(`${depth}.${index}`, hook));
    if (errorHandler) instance.setErrorHandler(make.errorHandler(`${depth}`, errorHandler));
    if (notFound) instance.setNotFoundHandler(make.handler(`${depth}-notFound`, notFound));
  }

  function addRoutes(instance, depth) {
    if (depth + 1 < plan.scopes.length) {
      const plugin = async (child) => {
        setUp(child, depth + 1);
        addRoutes(child, depth + 1);
      };
      return void instance.register(plugin, { prefix: '/in' });
    }
    const options = { errorHandler: plan.route.errorHandler && make.errorHandler('route', plan.route.errorHandler) };
    for (const [index, hook] of plan.route.hooks.entries()) {
      const made = make.hook(`route.${index}`, hook);
      options[hook.kind] = options[hook.kind] ? [options[hook.kind], made] : made;
    }
    instance.get('/route', options, handler);
    instance.post('/route', { ...options, schema: { body: { type: 'object' } } }, handler);
  }

  if (!plan.isPluginFirst) setUp(fastify, 0);
  await (isIntegrated ? fastify.register(contextPlugin) : fastify.after());
  if (plan.isPluginFirst) setUp(fastify, 0);
  fastify.addContentTypeParser('text/csv', { parseAs: 'string' }, make.parser(plan.parser));
  const described = [];
  fastify.addHook('onRoute', (route) => {
    described.push(`onRoute sees ${Object.keys(route).join()}`, route.handler === handler, route.errorHandler?.name);
  });
  addRoutes(fastify, 0);
  await fastify.ready();
  trace.events.push(...described.map(String), fastify.printRoutes({ includeHooks: true }), fastify.errorHandler.name);
  return fastify;
}

function subscribe(trace) {
  const channel = diagnostics.tracingChannel('fastify.request.handler');
  const subscribers = Object.fromEntries(
    ['start', 'end', 'asyncStart', 'asyncEnd', 'error'].map((event) => [
      event,
      ({ async, error, reply }) => trace.note('the channel has', event, async, error, reply.statusCode),
    ]),
  );
  channel.subscribe(subscribers);
  return () => channel.unsubscribe(subscribers);
}

async function start(plan, trace, isIntegrated) {
  const fastify = await build(plan, trace, isIntegrated);
  const { path = '/route', ...rest } = REQUESTS[plan.request];
  const request = { method: 'GET', url: '/in'.repeat(plan.scopes.length - 1) + path, ...rest };
  let stopServing;
  if (!plan.isInjected) {
    if (isIntegrated) stopServing = await startServed((ctx, options) => serveHttp(ctx, fastify.server, options));
    else await fastify.listen({ host: '127.0.0.1', port: 0 });
  }
  const unsubscribe = plan.isTraced ? subscribe(trace) : undefined;
  return {
    send: (clock) =>
      plan.isInjected ? injected(fastify, trace, clock, request) : overSocket(fastify.server, trace, clock, request),
    async stop() {
      unsubscribe?.();
      await stopServing?.();
      await fastify.close();
    },
  };
}

describe('a generated Fastify application', () => {
  it('does the same with contextPlugin as without it', async function () {
    this.timeout(0);
    // An answer ends the request's context, and from then on any abort counts as that end.
    const isOnlyUntilSent = (plan) => JSON.stringify(plan).includes('an abort');
    await assertAsBare(anyFastifyPlan, start, { runs: 300, isOnlyUntilSent });
  });
});
