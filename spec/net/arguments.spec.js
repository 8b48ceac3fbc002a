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
  for (const [Kind, message, call] of [
    [TypeError, 'serveTcp(ctx, server, handle, options): ctx must be', () => serveTcp(net.createServer(), never)],
    [TypeError, 'server must come from node:net or node:tls', (ctx) => serveTcp(ctx, 8080, never)],
    [TypeError, 'handle must be a function', (ctx) => serveTcp(ctx, net.createServer(), { listen: {} })],
    [RangeError, 'linger must not be negative', (ctx) => serveTcp(ctx, net.createServer(), never, { linger: -1 })],
    [TypeError, 'serveHttp(ctx, server, options): ctx must be', () => serveHttp(http.createServer())],
    [TypeError, 'pass http.createServer(app)', (ctx) => serveHttp(ctx, express())],
    [TypeError, 'server must come from node:http', (ctx) => serveHttp(ctx, net.createServer())],
    [TypeError, 'options must be an object, got 8080', withHttp(8080)],
    [TypeError, 'listen must be an object like { port: 8080 }', withHttp({ listen: 8080 })],
    [TypeError, 'port belongs in listen', withHttp({ port: 8080 })],
    [TypeError, 'onListening must be a function', withHttp({ onListening: true })],
    [TypeError, 'onError must be a function', withHttp({ onError: console })],
    [RangeError, 'linger must be a number', withHttp({ linger: NaN })],
    [TypeError, 'timeout must be a number', withHttp({ timeout: '5s' })],
    [RangeError, 'timeout must be more than 0', withHttp({ timeout: 0 })],
    [TypeError, 'name must be a function', withHttp({ name: 'api' })],
  ]) {
    it(`are refused with "${message}", and leave the tree unchanged`, async () => {
      const ctx = checkedRoot();
      const error = await rejection(call(ctx));
      expect(error).to.be.instanceOf(Kind);
      expect(error.message).to.include(message);
      expect(snapshot(ctx)).to.deep.include({ children: [], others: 0 });
    });
  }
});
