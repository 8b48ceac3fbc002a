// SEED and RUNS in the environment choose other scenarios, and more of them.
import diagnostics from 'node:diagnostics_channel';
import { constants } from 'node:http2';
import { expect } from 'chai';
import fc from 'fast-check';
import { assertReleased, testContext } from 'stoptree/testing';
import { deferred, turn } from '../support/promises.js';
import { LOOPBACK, outlastLinger, SHORT_LINGER } from '../support/sockets.js';
import { Http1Client } from '../support/wire/http1-client.js';
import { Link } from '../support/wire/link.js';
import { WIRE_SERVERS } from '../support/wire/servers.js';

const SEED = Number(process.env.SEED ?? 1);
const RUNS = Number(process.env.RUNS ?? 40);

/** A scenario that takes this long has hung. */
const GRACE = 30_000;

const { NGHTTP2_NO_ERROR, NGHTTP2_CANCEL, NGHTTP2_INTERNAL_ERROR } = constants;
const mostly = (usual, rare) => fc.oneof({ arbitrary: usual, weight: 4 }, { arbitrary: rare, weight: 1 });

function scenarios({ requestKinds, isGrpc }) {
  const reset = fc.record({
    after: fc.integer({ min: 1, max: 3 }),
    code: fc.constantFrom(NGHTTP2_CANCEL, NGHTTP2_NO_ERROR, NGHTTP2_INTERNAL_ERROR),
  });
  const request = fc.record({
    kind: fc.constantFrom(...requestKinds),
    // Five of the largest fit HTTP/2's first window.
    upload: fc.constantFrom(0, 10, 6000, 12_000),
    splitAt: fc.integer({ min: 1, max: 80 }),
    reset: fc.option(reset, { nil: undefined, freq: 2 }),
    waitsForUpload: fc.boolean(),
    turns: fc.constantFrom(0, 0, 1, 4),
    size: fc.constantFrom(0, 10, 8000, 70_000, 600_000),
  });
  // A number queues one more piece of a request.
  const step = fc.oneof(fc.nat(4), fc.nat(4), fc.constantFrom('flush', 'flush', 'turn', 'wait', 'pause', 'resume'));
  const moment = fc.nat(100);
  return fc.record({
    requests: fc.array(request, { minLength: 1, maxLength: 5 }),
    // With no steps, everything goes in one batch.
    steps: mostly(fc.array(step, { maxLength: 24, size: 'max' }), fc.constant([])),
    stop: fc.option(fc.record({ how: fc.constantFrom('drain', 'drain', 'cancel'), at: moment }), { freq: 3 }),
    leave: mostly(fc.constant(null), fc.record({ how: fc.constantFrom('halfClose', 'destroy'), at: moment })),
    staysOpen: mostly(fc.constant(false), fc.constant(true)),
    window: fc.constantFrom(65_535, 150_000),
    usesHandler: fc.boolean(),
    hasFront: mostly(fc.constant(false), fc.constant(true)),
    // Who sends a ping at each step, or each millisecond.
    ...(isGrpc && { keepalive: fc.subarray(['client', 'server']) }),
  });
}

/** Plays the client's part to its last request. `stop` is called at the scenario's moment, or before it connects. */
async function play(kind, scenario, port, stop) {
  const steps = [...scenario.steps, 'the rest', 'turn', 'wait'];
  const stepAt = (event) => event && Math.floor((event.at * steps.length) / 101);
  // At moment 0 the stop falls in the handshake.
  if (scenario.stop?.at === 0) void turn().then(turn).then(stop);
  const link = await Link.open(port, { alpn: kind.alpn, staysOpen: scenario.staysOpen });
  const client = new kind.Client(link, { ...scenario, isGrpc: kind.isGrpc });
  let hasGivenUp = false;
  for (const [index, step] of steps.entries()) {
    if (index === stepAt(scenario.stop)) stop();
    if (index === stepAt(scenario.leave)) {
      // Node goes on answering HTTP/1.1 after a half-close, unless that falls in a request. It ends an HTTP/2 session.
      const isPolite = scenario.leave.how === 'halfClose' && kind.Client === Http1Client && !client.hasMoreToSend;
      hasGivenUp = !isPolite;
      link[scenario.leave.how]();
    }
    if (scenario.keepalive?.includes('client')) client.queuePing();
    if (typeof step === 'number') client.queueNext(step);
    else if (step === 'turn') await turn();
    else if (step === 'wait') await outlastLinger();
    else if (step !== 'the rest') link[step]();
    else {
      while (client.hasMoreToSend) client.queueNext();
      link.flush();
    }
  }
  link.resume();
  const wanted = [...scenario.requests.keys()].filter((index) => !hasGivenUp && !client.givenUp.has(index));
  const answered = () => link.until(() => wanted.every((index) => client.answers[index]?.isWhole));
  return { link, client, wanted, answered };
}

async function bareAnswers(kind, scenario, log) {
  // Bare grpc-js throws when it answers an unknown method on a stream that has been reset.
  process.setUncaughtExceptionCaptureCallback(null);
  process.setUncaughtExceptionCaptureCallback(() => {});
  const { port, close } = await kind.listenBare(scenario, log);
  const { link, client, wanted, answered } = await play(kind, scenario, port);
  await answered();
  link.destroy();
  close();
  return wanted.map((index) => client.answers[index]);
}

async function check(kind, scenario, cleanups) {
  const root = testContext();
  const ctx = root.withCancel();
  cleanups.push(() => root.cancel());
  const log = { dispatched: [], hasNodeFailed: false };
  const [errors, sockets] = [[], []];
  const listening = deferred();
  const onSocket = ({ socket }) => sockets.push(socket);
  diagnostics.subscribe('net.server.socket', onSocket);
  cleanups.push(() => diagnostics.unsubscribe('net.server.socket', onSocket));
  const served = kind.serve(ctx, scenario, log, {
    listen: LOOPBACK,
    linger: SHORT_LINGER,
    onListening: listening.resolve,
    onError: (error) => errors.push(error),
  });

  const { port } = await listening.promise;
  const { link, client, wanted, answered } = await play(kind, scenario, port, () => ctx[scenario.stop.how]());
  cleanups.push(() => link.destroy());
  if (!scenario.stop) await answered();
  ctx.drain();
  await served;
  expect(
    sockets.filter((socket) => !socket.destroyed),
    'open sockets',
  ).to.have.length(0);
  await link.until();
  ctx.cancel();
  assertReleased(root);
  expect(errors).to.eql([]);

  if (scenario.stop?.how === 'cancel' || log.hasNodeFailed) return;
  for (const index of wanted.filter((each) => log.dispatched.includes(each))) {
    const body = kind.expectedBody(scenario.requests[index], index);
    expect(client.answers[index]?.isWhole, `answer ${index} is whole`).to.equal(true);
    expect(client.answers[index].body === body, `answer ${index} has its body`).to.equal(true);
    if (kind.isGrpc) expect(client.answers[index].head, `the status of call ${index}`).to.equal('0');
  }
  if (scenario.stop || wanted.length === 0) return;
  const bare = await bareAnswers(kind, scenario, log);
  if (!log.hasNodeFailed) expect(wanted.map((index) => client.answers[index])).to.eql(bare);
}

/** Fails at an uncaught error or a hang, so that fast-check can shrink the scenario. */
async function checkSafely(kind, scenario) {
  const broken = deferred();
  const timer = setTimeout(() => broken.reject(new Error('The scenario hung.')), GRACE);
  const cleanups = [() => clearTimeout(timer), () => process.setUncaughtExceptionCaptureCallback(null)];
  process.setUncaughtExceptionCaptureCallback(broken.reject);
  process.on('unhandledRejection', broken.reject);
  cleanups.push(() => process.off('unhandledRejection', broken.reject));
  try {
    await Promise.race([check(kind, scenario, cleanups), broken.promise]);
  } finally {
    for (const cleanup of cleanups) cleanup();
  }
}

describe('whatever a client does, and whenever the stop comes', () => {
  for (const [name, kind] of Object.entries(WIRE_SERVERS)) {
    it(`${name} answers as a bare server, finishes what it dispatched, stops, and leaves nothing`, async function () {
      this.timeout(0);
      const property = fc.asyncProperty(scenarios(kind), (scenario) => checkSafely(kind, scenario));
      // A drain meets a ping in only a few of gRPC's scenarios.
      const numRuns = kind.isGrpc ? 2 * RUNS : RUNS;
      await fc.assert(property, { seed: SEED, numRuns, includeErrorInReport: true });
    });
  }
});
