// Records what a generated application does with one request, so that two runs of it can be compared.
// SEED and RUNS in the environment choose other applications, and more of them.
import { request as httpRequest } from 'node:http';
import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import { background } from 'stoptree';
import { deferred, turn } from '../../support/promises.js';

/** A longer wait than this many turns of the microtask queue counts as one for the event loop. */
const MOST_MICROTASKS = 60;
/** No generated function, and no framework, lets this many turns of the event loop pass without a sign. */
const QUIET_TURNS = 12;
const SENT = 'the response has been sent';
const CUT = 'the response has been cut';

export const anyDelay = fc.constantFrom('none', 'microtask', 'turn');

/** The first of the choices is as likely as all the others together, so that most requests get far. */
export function mostly(usual, ...others) {
  return fc.oneof(fc.constant(usual), fc.constantFrom(...others));
}

export function maybe(arbitrary) {
  return fc.option(arbitrary, { nil: undefined, freq: 2 });
}

/** What a generated function may throw. The last two look like the end of a context, but not of the request's. */
export const THROWN = {
  'a refusal': () => Object.assign(new Error('refused'), { statusCode: 401, headers: { 'www-authenticate': 'Basic' } }),
  'an error': () => new Error('an internal detail'),
  text: () => 'thrown text',
  'an object': () => ({ statusCode: 409, message: 'thrown object' }),
  undefined: () => undefined,
  null: () => null,
  'an abort': () => AbortSignal.abort().reason,
  'a timeout': () => background.withTimeout(0).err,
};

export class Trace {
  events = [];
  #ticker = { microtasks: MOST_MICROTASKS };

  /** Each event says how many turns of the microtask queue have passed since the last. With 0 it was synchronous. */
  note(...words) {
    const { microtasks } = this.#ticker;
    this.events.push(`${words.map(shown).join(' ')} [${microtasks < MOST_MICROTASKS ? microtasks : 'later'}]`);
    const ticker = (this.#ticker = { microtasks: 0 });
    const tick = () => {
      if (ticker === this.#ticker && ++ticker.microtasks < MOST_MICROTASKS) queueMicrotask(tick);
    };
    queueMicrotask(tick);
  }

  /** Resolves when the application has done all that it will, whether or not it has answered. */
  async untilQuiet(clock) {
    for (let quiet = 0; quiet < QUIET_TURNS; quiet++) {
      const { length } = this.events;
      await turn();
      if (quiet === QUIET_TURNS / 2) clock.tick(10);
      if (this.events.length > length) quiet = -1;
    }
  }
}

function shown(value) {
  if (value instanceof Error) return `${value.name}(${value.message.split('\n')[0]})`;
  // Fastify gives a request a subclass, whose name begins with an underscore, once anything has decorated it.
  return typeof value === 'object' && value !== null ? `<${value.constructor?.name.replace('_', '')}>` : String(value);
}

export function named(name, method) {
  return Object.defineProperty(method, 'name', { value: name });
}

/** Calls `action` now or later, with no promise. */
export function after(delay, action) {
  if (delay === 'none') action();
  else if (delay === 'microtask') queueMicrotask(action);
  else setImmediate(() => action());
}

/** Runs `action` after the delay, and gives its outcome in the given style. */
export function inStyle({ style, delay }, action) {
  if (style === 'sync') return action();
  const run = async () => {
    if (delay !== 'none') await (delay === 'turn' ? turn() : Promise.resolve());
    return action();
  };
  // This one is lazy, as a query builder is: each call of its `then` runs it again.
  return style === 'thenable' ? { then: (fulfil, reject) => void run().then(fulfil, reject) } : run();
}

/** Sends one request over a socket. It hangs up if the application falls quiet without a whole answer. */
export async function overSocket(server, trace, clock, { method, url, headers, payload }) {
  const { port } = server.address();
  const arrived = deferred();
  server.prependOnceListener('request', (_, response) => {
    let isSent = false;
    response.prependOnceListener('finish', () => {
      isSent = true;
      trace.note(SENT);
    });
    response.prependOnceListener('close', () => isSent || trace.note(CUT));
    arrived.resolve(response);
  });
  const request = httpRequest({ host: '127.0.0.1', port, method, path: url, headers, agent: false });
  const answer = new Promise((resolve) => {
    request.on('error', () => resolve('cut')).on('response', (message) => resolve(read(message)));
  });
  request.end(payload);
  const response = await arrived.promise;
  await trace.untilQuiet(clock);
  if (response.writableEnded || response.destroyed) return answer;
  trace.note(CUT);
  request.destroy();
  return response.headersSent ? `unfinished ${response.statusCode}` : 'unanswered';
}

async function read(message) {
  const answer = { status: message.statusCode, text: message.statusMessage, headers: undated(message.headers) };
  const chunks = await message.toArray().catch(() => ['cut']);
  return { ...answer, body: chunks.join('') };
}

/** Sends one request through Fastify's `inject`, where there is no socket and no context ever ends. */
export async function injected(fastify, trace, clock, request) {
  let answer = 'unanswered';
  fastify.inject(request).then(
    ({ statusCode, headers, body }) => (answer = { status: statusCode, headers: undated(headers), body }),
    (error) => (answer = shown(error)),
  );
  await trace.untilQuiet(clock);
  return answer;
}

function undated(headers) {
  return { ...headers, date: undefined };
}

/** Gives the process's event to `listener` alone, and returns the function that undoes that. */
function divert(event, listener) {
  const others = process.rawListeners(event);
  process.removeAllListeners(event).on(event, listener);
  return () => {
    process.off(event, listener);
    for (const other of others) process.on(event, other);
  };
}

/**
 * `start(trace)` builds the application and resolves with its `send(clock)` and `stop()`. What would end the process is
 * recorded too. The events end where a response is cut, and with `untilSent` also where one has been sent.
 */
async function observe(start, untilSent) {
  const trace = new Trace();
  const warnings = [];
  const restorers = [
    ...['uncaughtException', 'unhandledRejection'].map((event) => divert(event, (error) => trace.note(event, error))),
    ...['warning', 'deprecation'].map((event) => divert(event, (warning) => warnings.push(warning))),
  ];
  // Express sends a stack in its last answer to an error, and the stack has the frames of the integration.
  const stackLimit = sinon.stub(Error, 'stackTraceLimit').value(0);
  let clock;
  try {
    const { send, stop } = await start(trace);
    await turn();
    clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const answer = await send(clock);
    const ends = untilSent ? [CUT, SENT] : [CUT];
    const end = trace.events.findIndex((event) => ends.some((words) => event.startsWith(words)));
    const events = trace.events.slice(0, end < 0 ? undefined : end);
    await untilStopped(stop(), clock);
    // What the hang-up has set going must not spill into the next run.
    await trace.untilQuiet(clock);
    // Other warnings come once for each process, so they cannot be compared.
    return { answer, events, hasWarnedOfLeak: warnings.some(({ name }) => name === 'MaxListenersExceededWarning') };
  } finally {
    clock?.restore();
    stackLimit.restore();
    for (const restore of restorers) restore();
  }
}

/** Every generated function ends, so a stop that still waits after this long has a hold that nothing will release. */
async function untilStopped(stopping, clock) {
  let hasStopped = false;
  const stopped = stopping.finally(() => (hasStopped = true));
  const limit = performance.now() + 30_000;
  while (!hasStopped) {
    if (performance.now() > limit) throw new Error('The server did not stop.');
    await turn();
    clock.tick(1000);
  }
  await stopped;
}

/** `start(plan, trace, isIntegrated)` is as for `observe`. */
export async function assertAsBare(anyPlan, start, { runs, isOnlyUntilSent }) {
  const property = fc.asyncProperty(anyPlan, async (plan) => {
    const untilSent = isOnlyUntilSent(plan);
    const bare = await observe((trace) => start(plan, trace, false), untilSent);
    const integrated = await observe((trace) => start(plan, trace, true), untilSent);
    // The message goes into fast-check's report, which has no diff.
    const lines = ({ events, ...outcome }) => [...events, JSON.stringify(outcome)].join('\n  ');
    expect(integrated, `\nBare:\n  ${lines(bare)}\nIntegrated:\n  ${lines(integrated)}\n`).to.deep.equal(bare);
  });
  const [seed, numRuns] = [Number(process.env.SEED ?? 1), Number(process.env.RUNS ?? runs)];
  await fc.assert(property, { seed, numRuns, includeErrorInReport: true });
}

/** Serves with `serve(ctx, options)` until `stop` is called. */
export async function startServed(serve) {
  const ctx = background.withCancel();
  let served;
  await new Promise((onListening, reject) => {
    served = serve(ctx, { listen: { host: '127.0.0.1', port: 0 }, onListening });
    served.catch(reject);
  });
  return function stop() {
    ctx.drain();
    return served.finally(() => ctx.cancel());
  };
}
