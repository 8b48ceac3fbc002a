import { connect } from 'node:http2';
import { credentials, status } from '@grpc/grpc-js';
import sinon from 'sinon';
import { wait } from 'stoptree';
import { addService, callStream, callUnary, createGrpcServer, serveGrpc } from 'stoptree/grpc';
import { Echo, handlersThat } from '../fixtures/grpc/echo.js';
import { checkedRoot } from './context.js';
import { deferred } from './promises.js';
import { LOOPBACK } from './sockets.js';
import { afterSpec } from './teardown.js';

/** As it is framed on the wire. */
export const EMPTY_MESSAGE = Buffer.alloc(5);

async function joinTexts(_, requests) {
  let text = '';
  for await (const request of requests) text += request.text;
  return { text };
}

/** Handlers that read all their requests, and answer with their texts joined. */
export const JOINING = {
  clientStream: joinTexts,
  bidi: async (ctx, requests) => [await joinTexts(ctx, requests)],
};

/** Each makes its kind of call with streamed requests, and resolves with the last response. `onCall` sees the call. */
export const STREAMED_CALLS = {
  clientStream: (ctx, client, options, onCall) =>
    callUnary(ctx, (callOptions, done) => shown(client.clientStream(callOptions, done), onCall), options),
  async bidi(ctx, client, options, onCall) {
    let last;
    for await (last of callStream(ctx, (callOptions) => shown(client.bidi(callOptions), onCall), options));
    return last;
  },
};

export const PART = { text: 'part' };

/** Requests that give `PART`, and then wait for `rest`. */
export async function* oneAndThen(rest) {
  yield PART;
  await rest();
}

function shown(call, onCall) {
  onCall?.(call);
  return call;
}

/** Serves `server` until the spec ends. `ctx` stops it, and `errors` holds what reached `onError`. */
export async function startGrpc(server, { parent = checkedRoot(), ...options } = {}) {
  const ctx = parent.withCancel();
  const errors = [];
  const listening = deferred();
  const served = serveGrpc(ctx, server, {
    listen: LOOPBACK,
    linger: 20,
    onListening: listening.resolve,
    onError: (error) => errors.push(error),
    ...options,
  });
  afterSpec(() => {
    ctx.cancel();
    return served;
  });
  const address = await Promise.race([listening.promise, served]);
  const { port } = address;
  return { ctx, server, served, errors, port, client: connectClient(port ?? `unix:${address}`) };
}

/** Serves the Echo service with async handlers. */
export function startEcho(handlers, { serverOptions, ...options } = {}) {
  const server = createGrpcServer(serverOptions);
  addService(server, Echo.service, handlers);
  return startGrpc(server, options);
}

/** Serves handlers that wait for `finish()`. `entered` resolves with the context of the first call. */
export async function startHeldEcho(options) {
  const entered = deferred();
  const finished = deferred();
  const handlers = handlersThat((ctx) => {
    entered.resolve(ctx);
    return wait(ctx, finished.promise);
  });
  return { ...(await startEcho(handlers, options)), entered: entered.promise, finish: finished.resolve };
}

/** A client with a connection of its own, closed after the spec. */
export function connectClient(port, { Client = Echo, secure = credentials.createInsecure(), ...options } = {}) {
  const target = typeof port === 'number' ? `127.0.0.1:${port}` : port;
  const client = new Client(target, secure, { 'grpc.use_local_subchannel_pool': 1, ...options });
  afterSpec(() => client.close());
  return client;
}

/**
 * Makes a call of any kind with one request, and leaves a stream of requests open.
 * `ended` resolves with the status, its `code` by name, and the `texts` of the responses.
 */
export function openCall(client, kind, { text = 'hello', ...options } = {}) {
  const { requestStream, responseStream } = client[kind];
  const texts = [];
  const onResponse = (response) => response && texts.push(response.text);
  const call = client[kind](
    ...(requestStream ? [] : [{ text }]),
    options,
    ...(responseStream ? [] : [(_, response) => onResponse(response)]),
  );
  if (requestStream) call.write({ text });
  if (responseStream) call.on('data', onResponse);
  return { call, ended: statusOf(call).then((outcome) => ({ ...outcome, texts })) };
}

/** Resolves with the status of a call, its `code` by name, once the responses before it have been emitted. */
export function statusOf(call) {
  return new Promise((resolve) => {
    call.on('error', () => {});
    call.on('status', (outcome) => setImmediate(resolve, { ...outcome, code: status[outcome.code] }));
  });
}

/** A call over bare HTTP/2, for what grpc-js will not do: reset without a half-close, or ignore its own deadline. */
export function openRawCall(port, method, headers = {}) {
  const session = connect(`http://127.0.0.1:${port}`).on('error', () => {});
  afterSpec(() => session.destroy());
  const abort = new AbortController();
  const stream = session.request(
    { ':method': 'POST', ':path': `/test.Echo/${method}`, 'content-type': 'application/grpc', ...headers },
    { signal: abort.signal },
  );
  stream.on('error', () => {});
  const code = new Promise((resolve) => {
    const onHeaders = (fields) => 'grpc-status' in fields && resolve(status[fields['grpc-status']]);
    stream.on('response', onHeaders).on('trailers', onHeaders);
    stream.on('close', () => resolve(`reset with ${stream.rstCode}`));
  });
  stream.write(EMPTY_MESSAGE);
  return { session, stream, code, reset: () => abort.abort() };
}

/** The timers of grpc-js and of contexts stand still until told, while sockets work as ever. */
export function holdTimers(...others) {
  return sinon.useFakeTimers({ now: Date.now(), toFake: ['setTimeout', 'clearTimeout', 'Date', ...others] });
}
