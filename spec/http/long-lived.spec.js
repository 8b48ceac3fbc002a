import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { expect } from 'chai';
import { every } from 'stoptree';
import { httpHandler, requestContext, serveHttp } from 'stoptree/http';
import { WebSocket, WebSocketServer } from 'ws';
import { checkedRoot } from '../support/context.js';
import { head, HTTP1_SERVERS, HTTP2_SERVERS, outcomeOf, startHttp1, startKind } from '../support/http.js';
import { hasSettled, rejection } from '../support/promises.js';
import { listenBare, LOOPBACK, outlastLinger, SHORT_LINGER } from '../support/sockets.js';
import { cert } from '../support/tls.js';

describe('server-sent events', () => {
  const listener = httpHandler(async (ctx, request, response) => {
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    await every(ctx, 60_000, () => response.write('data: tick\n\n'));
    response.end('data: bye\n\n');
  });

  it('end themselves on a drain, as a whole response', async () => {
    const { ctx, served, port } = await startHttp1({ listener, linger: SHORT_LINGER });
    const response = await fetch(`http://127.0.0.1:${port}`);
    ctx.drain();
    expect(await response.text()).to.equal('data: tick\n\ndata: bye\n\n');
    await served;
  });

  it('do so over HTTP/2 too', async () => {
    const { ctx, served, connect } = await startKind(HTTP2_SERVERS.h2c, { listener });
    const stream = (await connect()).request();
    stream.once('response', () => ctx.drain());
    expect(await outcomeOf(stream)).to.eql({ status: 200, body: 'data: tick\n\ndata: bye\n\n', code: 0 });
    await served;
  });
});

describe('WebSockets', () => {
  for (const [name, kind] of Object.entries(HTTP1_SERVERS)) {
    async function startChat(options) {
      const serving = await startKind(kind, options);
      const accepted = once(new WebSocketServer({ server: serving.server }), 'connection');
      const client = new WebSocket(`${kind.client ? 'wss' : 'ws'}://127.0.0.1:${serving.port}`, { ca: cert });
      const [[webSocket, request]] = await Promise.all([accepted, once(client, 'open')]);
      return { serving, client, webSocket, ctx: requestContext(request) };
    }

    it(`on ${name} end themselves under untilDrain, with code 1001`, async () => {
      const { serving, client, webSocket, ctx } = await startChat();
      ctx.untilDrain.onDone(() => webSocket.close(1001));
      serving.ctx.drain();
      expect((await once(client, 'close'))[0]).to.equal(1001);
      await serving.served;
      expect(ctx.err.cause).to.equal('disconnected');
    });

    it(`on ${name} otherwise outlive the timeout and the drain, until a cancel cuts them`, async () => {
      const { serving, client, webSocket, ctx } = await startChat({ timeout: 1, linger: SHORT_LINGER });
      serving.ctx.drain();
      await outlastLinger();
      webSocket.send('still here');
      expect(String((await once(client, 'message'))[0])).to.equal('still here');
      expect([ctx.err, await hasSettled(serving.served)]).to.eql([undefined, false]);
      serving.ctx.cancel();
      expect((await once(client, 'close'))[0]).to.equal(1006);
      await serving.served;
    });
  }

  it('do not turn EADDRINUSE into an uncaught error', async () => {
    const server = http.createServer();
    new WebSocketServer({ server });
    const listen = { ...LOOPBACK, port: await listenBare(net.createServer()) };
    expect((await rejection(serveHttp(checkedRoot(), server, { listen }))).code).to.equal('EADDRINUSE');
  });
});

describe('a bare upgrade', () => {
  async function startUpgraded() {
    const serving = await startHttp1({ linger: SHORT_LINGER });
    const peer = await serving.connect({ allowHalfOpen: true });
    const upgraded = once(serving.server, 'upgrade');
    await peer.write(head('GET /', 'Upgrade: chat', 'Connection: upgrade'));
    const [request, socket] = await upgraded;
    return { serving, peer, socket, ctx: requestContext(request) };
  }

  it("is 'disconnected' by the client's FIN, and its half-open socket does not hold the stop", async () => {
    const { serving, peer, socket, ctx } = await startUpgraded();
    peer.socket.end();
    expect((await ctx.done).cause).to.equal('disconnected');
    expect(socket.destroyed).to.equal(false);
    serving.ctx.drain();
    await serving.served;
  });

  it('does not hold the stop once its handler has ended it, though the peer never closes', async () => {
    const { serving, peer, socket } = await startUpgraded();
    serving.ctx.drain();
    socket.end('bye');
    await serving.served;
    expect(await peer.ended).to.equal('bye');
  });
});
