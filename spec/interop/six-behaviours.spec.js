import { once } from 'node:events';
import { createServer, request as httpRequest } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { startCommand } from '../support/program.js';
import { listenBare } from '../support/sockets.js';
import { runTeardowns } from '../support/teardown.js';

const post = (path, json = {}) => ({ method: 'POST', path, json });

/** How each protocol asks for the shop's two operations, and what its answer to a deadline says beside 504. */
const REST = { price: { path: '/price' }, order: post('/order') };
const TRPC = { ...REST, deadlineText: '"GATEWAY_TIMEOUT"' };
const GRAPHQL = {
  price: post('/graphql', { query: '{ price }' }),
  order: post('/graphql', { query: 'mutation { order }' }),
  deadlineText: '"errors"',
};
const CONNECT = {
  price: post('/shop.ShopService/Price'),
  order: post('/shop.ShopService/Order'),
  deadlineText: '"deadline_exceeded"',
  callerSetsDeadline: true,
};

const FRAMEWORKS = [
  { name: 'Express', file: 'express.ts', protocol: REST, hasCloseHooks: false },
  { name: 'Koa', file: 'koa.ts', protocol: REST, hasCloseHooks: false },
  { name: 'Hono', file: 'hono.ts', protocol: REST, hasCloseHooks: false },
  { name: 'tRPC', file: 'trpc.ts', protocol: TRPC, hasCloseHooks: false },
  { name: 'Connect', file: 'connect.ts', protocol: CONNECT, hasCloseHooks: false },
  { name: 'Apollo Server', file: 'apollo.ts', protocol: GRAPHQL, hasCloseHooks: true },
  { name: 'Fastify', file: 'fastify.ts', protocol: REST, hasCloseHooks: true },
  { name: 'NestJS on Express', file: 'nest.ts', env: { ADAPTER: 'express' }, protocol: REST, hasCloseHooks: true },
  { name: 'NestJS on Fastify', file: 'nest.ts', env: { ADAPTER: 'fastify' }, protocol: REST, hasCloseHooks: true },
];

/** Each is served by `serveHttp` alone, with nothing else of stoptree's in it. */
const WITHOUT_GLUE = {
  'node:http': REST,
  'Express 4': REST,
  'Express 5': REST,
  Koa: REST,
  Hono: REST,
  tRPC: TRPC,
  Connect: CONNECT,
  'Apollo Server': GRAPHQL,
  Fastify: REST,
  'NestJS on Express': REST,
  'NestJS on Fastify': REST,
};

/** Longer than any spec may run, so that no deadline can do a hang-up's job. */
const LONG_TIMEOUT = 3_600_000;
const SHORT_TIMEOUT = 200;

const SHOP_LINE = /^(listening on port \d+|order written|framework closed|database closed)$/;
const CLEAN_STOP_MESSAGES = /^stoptree: (stopping .*|still waiting.*(\n {2}.*)*|stopped cleanly .*)$/gm;

for (const framework of FRAMEWORKS) {
  describe(`the example for ${framework.name}`, () => {
    // Starting a framework is slow, so two processes go through everything, and each spec judges one part.
    let stop, deadline;
    before(async () => {
      [stop, deadline] = await Promise.all([watchStop(framework), watchDeadline(framework)]);
    });
    after(runTeardowns);

    it('answers a request that is in flight at SIGTERM', () => {
      expect(stop.inFlightAnswer).to.include({ status: 200 });
      expect(stop.inFlightAnswer.body).to.include('9 coins');
    });

    it('lets a handler whose client has gone finish before the cleanups run', () => {
      expect(stop.lines.filter((line) => /^(order|database) /.test(line))).to.eql(['order written', 'database closed']);
      expect(stop.code).to.equal(0);
    });

    it("cancels a handler's upstream call at a hang-up, and logs no error", () => {
      expect(stop.wasUpstreamCancelled).to.equal(true);
      expect(stop.lines.filter((line) => !SHOP_LINE.test(line))).to.eql([]);
    });

    it('still logs a real failure of a handler whose client has gone', () => {
      expect(deadline.log).to.include('fetch failed');
    });

    it(`answers 504 at the ${framework.protocol.callerSetsDeadline ? "caller's" : "server's"} deadline`, () => {
      const { deadlineText } = framework.protocol;
      expect(deadline.answer).to.include({ status: 504 });
      if (deadlineText) expect(deadline.answer.body).to.include(deadlineText);
    });

    it('tells the upstream how much time is left', () => {
      expect(Number(stop.upstreamHeaders['connect-timeout-ms'])).to.be.within(LONG_TIMEOUT / 2, LONG_TIMEOUT);
    });

    it("gives each handler its own request's value from middleware", () => {
      expect(stop.firstAnswer.body).to.include('acme: 7 coins');
      expect(stop.secondAnswer.body).to.include('nobody: 8 coins');
    });

    if (framework.hasCloseHooks) {
      it('runs its close hooks once, after the last handler', () => {
        const ending = stop.lines.filter((line) => /^(order|framework|database) /.test(line));
        expect(ending).to.eql(['order written', 'framework closed', 'database closed']);
      });
    }
  });
}

for (const [name, protocol] of Object.entries(WITHOUT_GLUE)) {
  describe(`${name} with no glue`, () => {
    let stop;
    before(async () => (stop = await watchStopWithoutGlue(name, protocol)));
    after(runTeardowns);

    it('answers a request that is in flight at SIGTERM', () => {
      expect(stop.inFlightAnswer).to.include({ status: 200 });
      expect(stop.inFlightAnswer.body).to.include('9 coins');
    });

    it('lets a handler whose client has gone finish before the cleanups run', () => {
      expect(stop.stdout.split('\n').slice(1)).to.eql(['order written', 'database closed', '']);
      expect([stop.code, stop.stderr.includes('stopped cleanly')], stop.stderr).to.eql([0, true]);
    });
  });
}

/** One client hangs up, and SIGTERM comes while another request is in flight. */
async function watchStopWithoutGlue(name, { price, order }) {
  const program = { path: 'spec/fixtures/integrations/no-glue.js', env: { FRAMEWORK: name } };
  const shop = await startShop(program, LONG_TIMEOUT);
  const inFlight = await shop.hold(price);
  const abandonedOrder = await shop.hold(order);
  abandonedOrder.request.destroy();
  const inFlightAnswer = await stopUnder(shop.program, inFlight);
  abandonedOrder.upstreamResponse.end('receipt');
  return { inFlightAnswer, ...(await shop.program.exited) };
}

/** Sends SIGTERM and lets the request finish. Then a stop that knows of more work says that it is waiting, and any other exits. */
async function stopUnder(program, inFlight) {
  program.kill('SIGTERM');
  await program.waitFor(/stopping \(SIGTERM\)/);
  const answer = await inFlight.finish('9 coins');
  await Promise.race([program.exited, program.waitFor(/still waiting/).catch(() => {})]);
  return answer;
}

/** Two requests overlap, two clients hang up, and SIGTERM comes while a fifth request is in flight. */
async function watchStop(framework) {
  const { price, order } = framework.protocol;
  const { program, hold } = await startShop(framework, LONG_TIMEOUT);

  const first = await hold(price, { 'x-tenant': 'acme' });
  const second = await hold(price);
  const firstAnswer = await first.finish('7 coins');
  const secondAnswer = await second.finish('8 coins');

  // One client closes its connection and the other resets it, which a server sees as an error of the socket.
  const abandonedPrice = await hold(price);
  const priceClosed = once(abandonedPrice.upstreamResponse, 'close');
  abandonedPrice.request.destroy();
  const abandonedOrder = await hold(order);
  abandonedOrder.request.socket.resetAndDestroy();

  const inFlightAnswer = await stopUnder(program, await hold(price));

  // If the hang-up has not cancelled that call, the end of the grace does, and the stop says so.
  await priceClosed;
  const wasUpstreamCancelled = !/out of grace|stopped/.test(program.output.stderr);
  abandonedOrder.upstreamResponse.end('receipt');

  const { code, stdout, stderr } = await program.exited;
  const lines = (stdout + stderr).replace(CLEAN_STOP_MESSAGES, '').split('\n').filter(Boolean);
  const upstreamHeaders = first.upstreamResponse.req.headers;
  return { firstAnswer, secondAnswer, inFlightAnswer, upstreamHeaders, wasUpstreamCancelled, code, lines };
}

/** One request runs into its deadline. By then the context of an earlier one has ended too, and its upstream breaks. */
async function watchDeadline(framework) {
  const { price, order, callerSetsDeadline } = framework.protocol;
  const { program, send, hold } = await startShop(framework, callerSetsDeadline ? LONG_TIMEOUT : SHORT_TIMEOUT);

  // On a busy machine the deadline can pass before the handler's turn has come, and then the order is sent again.
  let abandonedOrder;
  while (!abandonedOrder) abandonedOrder = await hold(order).catch(rethrowUnlessLate);
  abandonedOrder.request.destroy();
  const answer = await send(price, callerSetsDeadline ? { 'connect-timeout-ms': SHORT_TIMEOUT } : {}).answer;
  abandonedOrder.upstreamResponse.destroy();

  // An example that logs nothing would keep a wait for its log going for ever, so the log is read after a stop.
  program.kill('SIGTERM');
  const { stdout, stderr } = await program.exited;
  return { answer, log: stdout + stderr };
}

/** Starts an example, with an upstream that answers nothing by itself. */
async function startShop({ file, path = `examples/frameworks/${file}`, env }, timeout) {
  const upstream = createServer();
  const UPSTREAM = `http://127.0.0.1:${await listenBare(upstream)}`;
  const program = startCommand(process.execPath, ['--import', 'tsx', path], {
    env: { ...env, HOST: '127.0.0.1', PORT: '0', UPSTREAM, TIMEOUT: String(timeout) },
  });
  const [, port] = await program.waitFor(/listening on port (\d+)\n/);
  const send = (operation, headers) => sendRequest(Number(port), operation, headers);

  /** Sends a request, and resolves when its handler is waiting for the upstream. */
  async function hold(operation, headers) {
    const { request, answer } = send(operation, headers);
    const [, upstreamResponse] = await Promise.race([once(upstream, 'request'), answer.then(refuseEarlyAnswer)]);
    function finish(upstreamText) {
      upstreamResponse.end(upstreamText);
      return answer;
    }
    return { request, upstreamResponse, finish };
  }

  return { program, send, hold };
}

function refuseEarlyAnswer(answer) {
  throw new Error(`The request ended before the upstream was called: ${JSON.stringify(answer)}`, { cause: answer });
}

function rethrowUnlessLate(error) {
  if (error.cause?.status !== 504) throw error;
}

/** Uses a connection of its own. If that breaks, the answer has no status, and the error as its body. */
function sendRequest(port, { method, path, json }, headers) {
  const request = httpRequest({ host: '127.0.0.1', port, method, path, headers, agent: false });
  if (json) request.setHeader('content-type', 'application/json');
  request.end(JSON.stringify(json));
  const answer = once(request, 'response')
    .then(async ([response]) => ({ status: response.statusCode, body: await text(response) }))
    .catch((error) => ({ status: undefined, body: String(error) }));
  return { request, answer };
}
