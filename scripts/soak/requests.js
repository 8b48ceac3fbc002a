import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { credentials } from '@grpc/grpc-js';
import { callStream, callUnary } from 'stoptree/grpc';
import { Echo } from '../../spec/fixtures/grpc/echo.js';

export function connectClients(ports) {
  const agent = new Agent({ keepAlive: true });
  const options = { 'grpc.use_local_subchannel_pool': 1 };
  const echo = new Echo(`127.0.0.1:${ports.grpc}`, credentials.createInsecure(), options);
  return {
    echo,
    async get(server, path) {
      const [response] = await once(get({ host: '127.0.0.1', port: ports[server], path, agent }), 'response');
      return response;
    },
    close() {
      agent.destroy();
      echo.close();
    },
  };
}

async function httpAnswered(_, clients) {
  const response = await clients.get('http', '/');
  await once(response.resume(), 'end');
  assert.equal(response.statusCode, 200);
}

async function httpHungUp(_, clients) {
  const response = await clients.get('http', '/begin');
  response.on('error', () => {}).destroy();
}

async function httpTimedOut(_, clients) {
  const response = await clients.get('impatientHttp', '/hang');
  await once(response.resume(), 'end');
  assert.equal(response.statusCode, 504);
}

async function unary(ctx, echo, text, timeout) {
  const limited = ctx.withTimeout(timeout);
  try {
    return await callUnary(limited, (options, callback) => echo.unary({ text }, options, callback));
  } finally {
    limited.cancel();
  }
}

async function grpcAnswered(ctx, { echo }) {
  assert.deepEqual(await unary(ctx, echo, 'hello', 60_000), { text: 'hello' });
}

function grpcTimedOut(ctx, { echo }) {
  return assert.rejects(unary(ctx, echo, 'hang', 20), { code: 'DEADLINE_EXCEEDED' });
}

async function grpcStreamed(ctx, { echo }) {
  const texts = [];
  for await (const { text } of callStream(ctx, (options) => echo.bidi(options).end({ text: 'hello' })))
    texts.push(text);
  assert.deepEqual(texts, ['hello']);
}

async function grpcHungUp(ctx, { echo }) {
  for await (const { text } of callStream(ctx, (options) => echo.serverStream({ text: 'hang' }, options))) {
    return assert.equal(text, 'hang');
  }
  assert.fail('the stream was empty');
}

/** The mix, which is sent round and round: half HTTP and half gRPC, a tenth hang-ups and a tenth timeouts. */
export const REQUESTS = [
  ...Array(8).fill(httpAnswered),
  httpHungUp,
  httpTimedOut,
  ...Array(7).fill(grpcAnswered),
  grpcStreamed,
  grpcHungUp,
  grpcTimedOut,
];
