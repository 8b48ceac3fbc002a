import cookie from '@fastify/cookie';
import { Get, Header } from '@nestjs/common';
import { expect } from 'chai';
import { catchError, defer, of } from 'rxjs';
import { requestContext, setRequestContext } from 'stoptree/http';
import { rejection } from '../support/promises.js';
import { serve } from './fastify-app.js';
import { ADAPTERS, createNest, serve as serveNest } from './nest-app.js';
import { get } from './shared-behaviours.js';

const FOR_ANY_ANSWER = { 'access-control-allow-origin': '*', 'content-security-policy': "default-src 'none'" };
const EARLY = { ...FOR_ANY_ANSWER, 'cache-control': 'public, max-age=86400', 'content-language': 'de' };
const LATE = {
  'x-order-id': '7',
  etag: '"7"',
  'set-cookie': 'order=7',
  'access-control-allow-origin': 'https://shop.test',
};

/** Gives Node's request a deadline that has passed, and rejects as work under it would. */
async function expire(request) {
  setRequestContext(request, requestContext(request).withTimeout(0));
  requestContext(request).throwIfDone();
}

function setAll(response, headers) {
  for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
}

async function expectOnlyStandingHeaders({ port }, lost = []) {
  const { status, headers } = await fetch(`http://127.0.0.1:${port}/`, { headers: { connection: 'close' } });
  const names = [...Object.keys({ ...EARLY, ...LATE }), ...lost];
  // Express gives Nest's JSON body an ETag of its own.
  const left = [...headers].filter(([name, value]) => names.includes(name) && !value.startsWith('W/'));
  expect([status, Object.fromEntries(left)]).to.deep.equal([504, FOR_ANY_ANSWER]);
}

describe("contextPlugin's 504", () => {
  const serveBehindHook = (addRoute) =>
    serve((fastify) => addRoute(fastify.addHook('onRequest', async (_, reply) => void reply.headers(EARLY))));

  const WAYS = {
    'on the reply': (reply) => reply.headers(LATE),
    "on Node's response": (reply) => setAll(reply.raw, LATE),
    'on a hijacked reply': (reply) => setAll(reply.hijack().raw, LATE),
    'through @fastify/cookie': (reply) => reply.setCookie('order', '7'),
    'as a trailer': (reply) => reply.trailer('etag', async () => '"7"'),
  };
  for (const [way, prepare] of Object.entries(WAYS)) {
    it(`has no header that the handler had set ${way}`, async () => {
      const app = await serveBehindHook((fastify) =>
        fastify.register(cookie).get('/', (request, reply) => {
          prepare(reply);
          return expire(request.raw);
        }),
      );
      await expectOnlyStandingHeaders(app, ['trailer']);
    });
  }

  it('says nothing of the expected answer when a hook meets the deadline', async () => {
    const preHandler = (request) => expire(request.raw);
    await expectOnlyStandingHeaders(
      await serveBehindHook((fastify) => fastify.get('/', { preHandler }, () => 'never')),
    );
  });

  it("has only the hook's values of a header to which the handler has added", async () => {
    const { port } = await serve((fastify) =>
      fastify
        .addHook('onRequest', async (_, reply) => void reply.raw.setHeader('vary', ['origin']))
        .get('/', (request, reply) => reply.raw.appendHeader('vary', 'cookie') && expire(request.raw)),
    );
    const { headers } = await fetch(`http://127.0.0.1:${port}/`, { headers: { connection: 'close' } });
    expect(headers.get('vary')).to.equal('origin');
  });

  const SOURCES = {
    'a handler': { handler: (request) => expire(request.raw) },
    'a hook': { preHandler: (request) => expire(request.raw), handler: () => 'never' },
    'the onSend hook alone': { handler: () => 'lost' },
  };
  for (const [source, route] of Object.entries(SOURCES)) {
    const serveWith = (onSend) => serveBehindHook((fastify) => fastify.get('/', { ...route, onSend }));

    it(`is sent past an onSend hook that throws the deadline each time, when ${source} has met it`, async () => {
      const app = await serveWith((request) => expire(request.raw));
      await expectOnlyStandingHeaders(app);
      expect(app.logged).to.deep.equal([]);
    });

    it(`gives way to the real failure of an onSend hook, when ${source} has met the deadline`, async () => {
      const app = await serveWith(async (request, reply) => {
        if (reply.statusCode === 200) await expire(request.raw);
        if (reply.statusCode === 504) throw Object.assign(new Error('no session store'), { statusCode: 502 });
      });
      expect((await get(app)).status).to.equal(502);
      expect(app.logged.join()).to.include('no session store');
    });
  }

  it('is not sent once a response has begun, even if a plugin hides that', async () => {
    const app = await serve((fastify) =>
      fastify.get('/', (request, reply) => {
        // This is what @fastify/express does.
        Object.defineProperty(reply.raw, 'headersSent', { value: false });
        reply.hijack().raw.write('a part');
        return expire(request.raw);
      }),
    );
    const reading = fetch(`http://127.0.0.1:${app.port}/`).then((response) => response.text());
    expect(await rejection(reading)).to.be.instanceOf(TypeError);
    expect(app.logged).to.deep.equal([]);
  });

  it('is also the answer of a not-found handler', async () => {
    const app = await serveBehindHook((fastify) =>
      fastify.setNotFoundHandler((request, reply) => reply.headers(LATE) && expire(request.raw)),
    );
    await expectOnlyStandingHeaders(app);
    expect(app.logged).to.deep.equal([]);
  });
});

for (const [name, Adapter] of Object.entries(ADAPTERS)) {
  describe(`serveNest's 504 on ${name}`, () => {
    async function start(handle, parts) {
      const app = await createNest(Adapter, handle, { decorators: [Get(), Header('x-report', 'daily')], ...parts });
      app.nest.use((_request, response, next) => {
        setAll(response, EARLY);
        next();
      });
      return serveNest(app);
    }

    function prepareAndExpire(_, response) {
      setAll(response, LATE);
      return expire(response.req);
    }

    const SOURCES = {
      'a handler': () => start(prepareAndExpire),
      "a handler's Observable": () => start((ctx, response) => defer(() => prepareAndExpire(ctx, response))),
      'an interceptor': () =>
        start(() => 'never', {
          interceptor(host) {
            const request = host.switchToHttp().getRequest();
            return expire(request.raw ?? request);
          },
        }),
    };
    for (const [source, startApp] of Object.entries(SOURCES)) {
      it(`has no header of the route, when ${source} meets the deadline`, async () => {
        const app = await startApp();
        await expectOnlyStandingHeaders(app, ['x-report']);
        expect(app.logged).to.deep.equal([]);
      });
    }

    it('leaves the headers to an interceptor that answers in its place', async () => {
      const interceptor = (_, next) => next.handle().pipe(catchError(() => of('from the cache')));
      const { port } = await start(prepareAndExpire, { interceptor });
      const { status, headers } = await fetch(`http://127.0.0.1:${port}/`, { headers: { connection: 'close' } });
      expect([status, headers.get('x-report')]).to.deep.equal([200, 'daily']);
    });
  });
}
