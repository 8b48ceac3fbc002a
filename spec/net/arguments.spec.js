import http from 'node:http';
import net from 'node:net';
import { expect } from 'chai';
import express from 'express';
import sinon from 'sinon';
import { snapshot } from 'stoptree';
import { serveHttp } from 'stoptree/http';
import { serveTcp } from 'stoptree/net';
import { checkedRoot } from '../support/context.js';
import { listenBare } from '../support/sockets.js';
import { never, rejection, turn } from '../support/promises.js';

const withHttp = (options) => (ctx) => serveHttp(ctx, http.createServer(), options);

describe('wrong arguments to a serve function', () => {
  for (const [message, [Kind, call]] of Object.entries({
    'serveTcp(ctx, server, handle, options): ctx must be': [TypeError, () => serveTcp(net.createServer(), never)],
    'server must come from node:net or node:tls': [TypeError, (ctx) => serveTcp(ctx, 8080, never)],
    'handle must be a function': [TypeError, (ctx) => serveTcp(ctx, net.createServer(), { listen: {} })],
    'linger must not be negative': [RangeError, (ctx) => serveTcp(ctx, net.createServer(), never, { linger: -1 })],
    'serveHttp(ctx, server, options): ctx must be': [TypeError, () => serveHttp(http.createServer())],
    'pass http.createServer(app)': [TypeError, (ctx) => serveHttp(ctx, express())],
    'server must come from node:http': [TypeError, (ctx) => serveHttp(ctx, net.createServer())],
    'options must be an object, got 8080': [TypeError, withHttp(8080)],
    'listen must be an object like { port: 8080 }': [TypeError, withHttp({ listen: 8080 })],
    'port belongs in listen': [TypeError, withHttp({ port: 8080 })],
    'listen.port must be a port': [TypeError, withHttp({ listen: { host: '127.0.0.1', port: undefined } })],
    'onListening must be a function': [TypeError, withHttp({ onListening: true })],
    'onError must be a function': [TypeError, withHttp({ onError: console })],
    'linger must be a number': [RangeError, withHttp({ linger: NaN })],
    'timeout must be a number': [TypeError, withHttp({ timeout: '5s' })],
    'timeout must be more than 0': [RangeError, withHttp({ timeout: 0 })],
    'name must be a function': [TypeError, withHttp({ name: 'api' })],
  })) {
    it(`are refused with "${message}", and leave the tree unchanged`, async () => {
      const ctx = checkedRoot();
      const error = await rejection(call(ctx));
      expect(error).to.be.instanceOf(Kind);
      expect(error.message).to.include(message);
      expect(snapshot(ctx)).to.deep.include({ children: [], others: 0 });
    });
  }
});

describe('a serve function without `listen`', () => {
  for (const [behaviour, listens, lines] of [
    ['says after five seconds that nobody has made the server listen', false, 1],
    ['is silent if the caller listens', true, 0],
  ]) {
    it(behaviour, async () => {
      const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
      const log = sinon.stub(console, 'error');
      const [ctx, server] = [checkedRoot(), http.createServer()];
      const serving = serveHttp(ctx, server);
      await (listens ? listenBare(server) : turn());
      clock.tick(4999);
      expect(log.callCount).to.equal(0);
      clock.tick(1);
      expect(log.args.filter(([, text]) => text.includes('not listening yet'))).to.have.length(lines);
      ctx.cancel();
      await serving;
    });
  }
});
