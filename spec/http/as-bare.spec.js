import http from 'node:http';
import { expect } from 'chai';
import { snapshot } from 'stoptree';
import { requestContext } from 'stoptree/http';
import { answersIn, head, startHttp } from '../support/http.js';
import { acceptedPeer, listenBare, SHORT_LINGER } from '../support/sockets.js';

const CLOSE = 'Connection: close';
const expecting = (what) => `${head('POST /', `Expect: ${what}`, 'Content-Length: 2', CLOSE)}hi`;
const upgrade = head('GET /', 'Upgrade: chat', 'Connection: upgrade, close');
const turnDown = (request, response) => response.writeHead(403).end();
const takeOver = (request, socket, early) => socket.end(`HTTP/1.1 200 Mine\r\n\r\n${early}`);

function passOn(request, response) {
  response.writeContinue();
  this.emit('request', request, response);
}

/** What the client sends, the server's listeners, and the statuses that come back. */
const CASES = {
  'a plain request': [head('GET /', CLOSE), {}, [200]],
  'a pipeline': [head() + head('HEAD /') + head('GET /', CLOSE), {}, [200, 200, 200]],
  'HTTP/1.0': ['GET / HTTP/1.0\r\n\r\n', {}, [200]],
  'Expect: 100-continue without a listener': [expecting('100-continue'), {}, [100, 200]],
  'Expect: 100-continue that a listener turns down': [expecting('100-continue'), { checkContinue: turnDown }, [403]],
  'Expect: 100-continue that a listener passes on': [expecting('100-continue'), { checkContinue: passOn }, [100, 200]],
  'an unknown expectation without a listener': [expecting('magic'), {}, [417]],
  'an unknown expectation with a listener': [expecting('magic'), { checkExpectation: turnDown }, [403]],
  'CONNECT without a listener': [head('CONNECT db:5432'), {}, []],
  'CONNECT with a listener': [`${head('CONNECT db:5432')}early`, { connect: takeOver }, [200]],
  'an upgrade without a listener': [upgrade, {}, [200]],
  'an upgrade with a listener': [`${upgrade}early`, { upgrade: takeOver }, [200]],
  'a malformed request line': ['NONSENSE\r\n\r\n', {}, [400]],
  'a malformed body': [`${head('POST /', 'Transfer-Encoding: chunked')}nonsense\r\n`, {}, [400]],
  'a missing Host': ['GET / HTTP/1.1\r\n\r\n', {}, [400]],
  'headers that are too large': [head('GET /', `Cookie: ${'a'.repeat(20_000)}`), {}, [431]],
  'a malformed request with a listener': ['NONSENSE\r\n\r\n', { clientError: (_, socket) => socket.end('no') }, []],
};

function createServer(listeners) {
  const server = http.createServer((request, response) => request.resume().on('end', () => response.end('hello')));
  for (const [event, listener] of Object.entries(listeners)) server.on(event, listener);
  return server;
}

async function answerOf(server, bytes, onConnected = () => {}) {
  const peer = await acceptedPeer(server);
  onConnected();
  await peer.write(bytes);
  return (await peer.ended).replaceAll(/^Date: .*\r\n/gm, '');
}

describe('a server under serveHttp', () => {
  for (const [name, [bytes, listeners, statuses]] of Object.entries(CASES)) {
    it(`answers ${name} just as a bare one does, also in a drain`, async () => {
      const [bare, server] = [createServer(listeners), createServer(listeners)];
      await listenBare(bare);
      const expected = await answerOf(bare, bytes);
      expect(answersIn(expected).map(({ status }) => status)).to.eql(statuses);

      const { ctx, served } = await startHttp(server);
      expect(await answerOf(server, bytes)).to.equal(expected);
      expect(await answerOf(server, bytes, () => ctx.drain())).to.equal(expected);
      await served;
      expect(snapshot(ctx)).to.deep.include({ children: [], others: 0 });
    });
  }

  it("keeps one context for a request that a 'checkContinue' listener passes on", async () => {
    const contexts = [];
    const record = (request) => contexts.push(requestContext(request));
    const server = createServer({ request: record, checkContinue: record }).on('checkContinue', passOn);
    await startHttp(server);
    await answerOf(server, expecting('100-continue'));
    expect(contexts).to.have.ordered.members([contexts[0], contexts[0]]);
  });

  it('goes on enforcing headersTimeout during a drain', async () => {
    const server = http.createServer({ headersTimeout: 20, connectionsCheckingInterval: SHORT_LINGER });
    const { ctx, served } = await startHttp(server);
    expect(await answerOf(server, 'GET / HT', () => ctx.drain())).to.include('408 Request Timeout');
    await served;
  });
});
