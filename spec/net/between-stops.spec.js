import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import net from 'node:net';
import tls from 'node:tls';
import { expect } from 'chai';
import { serveTcp } from 'stoptree/net';
import { head, HTTP1_SERVERS, HTTP2_SERVERS, outcomeOf, startKind } from '../support/http.js';
import { fakeClock } from '../support/lifecycle.js';
import { MEGABYTE } from '../support/memory.js';
import { deferred, turn } from '../support/promises.js';
import { connectPeer, SHORT_LINGER, startServing } from '../support/sockets.js';
import { cert, key } from '../support/tls.js';

const HOUR = 3_600_000;
const ANSWER = Buffer.alloc(MEGABYTE);
const linger = SHORT_LINGER;
const onLinux = process.platform === 'linux' ? it : it.skip;

describe('while nothing stops', () => {
  async function startAnswering({ secure }) {
    const server = secure ? tls.createServer({ cert, key }) : net.createServer();
    const written = deferred();
    const answer = async (_, socket) => socket.on('finish', () => written.resolve(socket)).write(ANSWER);
    const serving = await startServing((root, all) => serveTcp(root, server, answer, all), { linger });
    return { ...serving, written: written.promise };
  }

  for (const secure of [false, true]) {
    it(`a ${secure ? 'TLS' : 'TCP'} client may pause for any time, and nothing watches it`, async () => {
      const { port, written } = await startAnswering({ secure });
      const clock = fakeClock();
      const peer = await connectPeer(port, { secure });
      peer.socket.pause();
      await written;
      expect(clock.countTimers()).to.equal(0);
      await clock.tickAsync(HOUR);
      await peer.write('still here');
      peer.socket.resume();
      expect((await peer.ended).length).to.equal(MEGABYTE);
    });
  }

  onLinux('the kernel checks on a TCP client that has its answer and stays, and a later drain closes it', async () => {
    const { ctx, served, port, written } = await startAnswering({ secure: false });
    const peer = await connectPeer(port, { allowHalfOpen: true });
    const [socket] = await Promise.all([written, peer.ended]);
    const hex = (number) => number.toString(16).toUpperCase().padStart(4, '0');
    // After the ports, the state and the queues comes the running timer, where 02 is that of keepalive.
    const probed = new RegExp(`:${hex(port)} \\w+:${hex(peer.socket.localPort)} \\w+ \\S+ 02:`);
    while (!probed.test(readFileSync('/proc/net/tcp', 'latin1'))) await turn();
    expect(socket.destroyed).to.equal(false);
    ctx.drain();
    await served;
    expect(socket.destroyed).to.equal(true);
  });

  it('a TCP socket closes after its client, although the handler has left an iterator open', async () => {
    const answered = deferred();
    const answer = async (_, socket) => {
      await socket[Symbol.asyncIterator]().next();
      answered.resolve({ closed: once(socket, 'close') });
    };
    const { port } = await startServing((root, all) => serveTcp(root, net.createServer(), answer, all));
    const peer = await connectPeer(port, { allowHalfOpen: true });
    await peer.write('hello');
    const { closed } = await answered.promise;
    peer.socket.end('bye');
    expect(await closed).to.eql([false]);
  });

  for (const [name, kind] of Object.entries({ ...HTTP1_SERVERS, ...HTTP2_SERVERS })) {
    it(`no timer watches an answered connection of ${name}`, async () => {
      const { connect, nextRequest } = await startKind(kind, { linger });
      const clock = fakeClock();
      const client = await connect();
      if (kind.scheme) void outcomeOf(client.request());
      else await client.write(head());
      const { response, ctx } = await nextRequest();
      response.end(ANSWER);
      await ctx.done;
      await turn();
      expect(clock.countTimers()).to.equal(0);
    });
  }

  it('a handler that runs on after its answer is looked at only a few times, and at once at a drain', async () => {
    const work = deferred();
    const listener = (_, response) => (response.end(), work.promise);
    const { ctx, served, connect, nextRequest } = await startKind(HTTP1_SERVERS['HTTP/1.1'], { listener });
    const clock = fakeClock();
    const peer = await connect();
    await peer.write(head('GET /', 'Connection: close'));
    await Promise.all([nextRequest(), once(peer.socket, 'close')]);
    let looks = 0;
    for (; clock.now < 4000; looks++) await clock.nextAsync();
    expect(looks).to.be.within(2, 15);
    work.resolve();
    await turn();
    ctx.drain();
    await served;
  });
});
