import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { iterate } from 'stoptree';
import { checkedRoot } from '../support/context.js';
import { rejection, turn } from '../support/promises.js';
import { collect } from '../support/sources.js';
import { afterSpec } from '../support/teardown.js';

async function listen(server) {
  const sockets = [];
  server.on('connection', (socket) => sockets.push(socket));
  afterSpec(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { host: '127.0.0.1', port: server.address().port };
}

describe("iterate over Node's own streams", () => {
  const failure = new Error('failed');
  let ctx;
  beforeEach(() => {
    ctx = checkedRoot();
  });

  it('leaves a socket that was read to its end open for a reply', async () => {
    const server = net.createServer({ allowHalfOpen: true });
    const client = net.connect(await listen(server)).end('ping');
    const [socket] = await once(server, 'connection');
    const chunks = iterate(ctx, socket);
    const request = (await collect(chunks)).join('');
    await chunks.return();
    ctx.cancel();
    socket.end(`${request} pong`);
    expect(await text(client)).to.equal('ping pong');
  });

  it("discards the rest of a server's request, so that the upload finishes and is answered", async () => {
    const server = http.createServer();
    const upload = http.request({ ...(await listen(server)), method: 'POST' }).end(Buffer.alloc(2 ** 20));
    const [request, response] = await once(server, 'request');
    for await (const chunk of iterate(ctx, request)) if (chunk.length > 0) break;
    await once(request, 'end');
    response.end('too large');
    const [answer] = await once(upload, 'response');
    expect(await text(answer)).to.equal('too large');
  });

  it("destroys a client's response on break", async () => {
    const server = http.createServer((_, response) => response.write('endless'));
    const [answer] = await once(http.get(await listen(server)), 'response');
    await iterate(ctx, answer).return();
    expect(answer.destroyed).to.equal(true);
  });

  it('destroys a stream that merely has a `method`', async () => {
    const stream = Object.assign(new PassThrough(), { method: 'deflate' });
    await iterate(ctx, stream).return();
    expect(stream.destroyed).to.equal(true);
  });

  it('does not take a stream that was destroyed early for a complete one', async () => {
    const stream = new PassThrough();
    const items = collect(iterate(ctx, stream));
    await turn();
    stream.end('cut off').destroy();
    const message = 'The stream was closed before its end.';
    expect(await rejection(items)).to.include({ code: 'ERR_STREAM_PREMATURE_CLOSE', message });
  });

  it('throws the error of a stream that failed earlier', async () => {
    const stream = new PassThrough();
    await once(stream.destroy(failure), 'error');
    expect(await rejection(iterate(ctx, stream).next())).to.equal(failure);
  });

  it('throws an error that a stream emits without being destroyed', async () => {
    const stream = new PassThrough();
    const pull = iterate(ctx, stream).next();
    await turn();
    stream.emit('error', failure);
    stream.emit('error', new Error('second'));
    expect(await rejection(pull)).to.equal(failure);
  });

  it('ends with a stream that does not close itself', async () => {
    const stream = Readable.from(['a', 'b'], { autoDestroy: false });
    expect(await collect(iterate(ctx, stream))).to.deep.equal(['a', 'b']);
    expect(stream.eventNames().filter((event) => stream.listenerCount(event) > 0)).to.deep.equal([]);
  });
});
