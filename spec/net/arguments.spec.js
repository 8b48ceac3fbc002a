import http from 'node:http';
import net from 'node:net';
import { expect } from 'chai';
import express from 'express';
import { snapshot } from 'stoptree';
import { serveHttp } from 'stoptree/http';
import { serveTcp } from 'stoptree/net';
import { checkedRoot } from '../support/context.js';
import { never, rejection } from '../support/promises.js';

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
