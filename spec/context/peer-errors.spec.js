import { once } from 'node:events';
import { createServer } from 'node:http';
import { PassThrough } from 'node:stream';
import Anthropic from '@anthropic-ai/sdk';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { InMemoryTransport } from '@modelcontextprotocol/sdk/inMemory.js';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import axios from 'axios';
import { expect } from 'chai';
import { execa } from 'execa';
import got from 'got';
import ky from 'ky';
import OpenAI from 'openai';
import { background, endedBy } from 'stoptree';
import { request } from 'undici';
import { never, rejection } from '../support/promises.js';
import { afterSpec } from '../support/teardown.js';

const WAITS_FOR_EVER = ['-e', 'setInterval(() => {}, 1000)'];

/** Each call waits until its signal aborts. */
const CALLS = {
  axios: (url, signal) => axios.get(url, { signal, proxy: false }),
  "axios's fetch adapter": (url, signal) => axios.get(url, { signal, proxy: false, adapter: 'fetch' }),
  execa: (_, cancelSignal) => execa(process.execPath, WAITS_FOR_EVER, { cancelSignal }),
  got: (url, signal) => got(url, { signal }),
  ky: (url, signal) => ky(url, { signal }),
  undici: (url, signal) => request(url, { signal }),
};

const PROMPT = { model: 'any', max_tokens: 1, messages: [{ role: 'user', content: 'Hello' }] };
const modelAt = (baseURL) => ({ baseURL, apiKey: 'none', maxRetries: 0 });

async function callSilentTool(options) {
  const [server, client] = [McpServer, Client].map((Side) => new Side({ name: 'spec', version: '1' }));
  server.registerTool('silent', {}, never);
  const [near, far] = InMemoryTransport.createLinkedPair();
  await Promise.all([server.connect(far), client.connect(near)]);
  afterSpec(() => client.close());
  return () => client.callTool({ name: 'silent' }, undefined, options);
}

/** Each prepares a call that waits until its `signal` aborts or its own `timeout` has passed. */
const SDKS = {
  OpenAI: (url, options) => () => new OpenAI(modelAt(url)).chat.completions.create(PROMPT, options),
  Anthropic: (url, options) => () => new Anthropic(modelAt(url)).messages.create(PROMPT, options),
  MCP: (_, options) => callSilentTool(options),
};

async function silentServer() {
  const server = createServer().listen(0, '127.0.0.1');
  afterSpec(() => server.close().closeAllConnections());
  await once(server, 'listening');
  return `http://127.0.0.1:${server.address().port}/`;
}

describe("endedBy, for a peer library's error", () => {
  let ctx;
  let url;
  beforeEach(async () => {
    ctx = background.withCancel();
    url = await silentServer();
  });

  for (const [name, call] of Object.entries(CALLS)) {
    it(`accepts what ${name} throws for a drain, and only for a context that drains`, async () => {
      const failure = rejection(call(url, ctx.untilDrain.signal));
      ctx.drain();
      const error = await failure;
      expect([endedBy(ctx, error), endedBy(background, error)]).to.eql([true, false]);
    });

    it(`accepts what ${name} throws for a deadline, but not as the end of an outer context`, async () => {
      const inner = ctx.withTimeout(20);
      const error = await rejection(call(url, inner.signal));
      ctx.cancel();
      expect([endedBy(inner, error), endedBy(ctx, error)]).to.eql([true, false]);
    });
  }

  for (const [name, prepare] of Object.entries(SDKS)) {
    const endings = { drain: () => ctx.drain(), cancellation: () => ctx.cancel(), deadline: () => {} };
    for (const [ending, end] of Object.entries(endings)) {
      it(`accepts what the ${name} client throws for a ${ending}`, async () => {
        const options = {};
        const call = await prepare(url, options);
        const own = ctx.withTimeout(20);
        options.signal = own.untilDrain.signal;
        const failure = rejection(call());
        end();
        const error = await failure;
        expect(error).not.to.equal(own.untilDrain.err);
        expect([endedBy(own, error), endedBy(background, error)]).to.eql([true, false]);
        own.cancel();
      });
    }

    it(`refuses the ${name} client's own timeout`, async () => {
      const error = await rejection((await prepare(url, { signal: ctx.signal, timeout: 1 }))());
      ctx.cancel();
      expect(endedBy(ctx, error)).to.equal(false);
    });
  }

  it("refuses each library's own timeout, even in a drain", async () => {
    const { signal } = ctx;
    const failures = [
      axios.get(url, { signal, proxy: false, timeout: 1 }),
      execa(process.execPath, WAITS_FOR_EVER, { cancelSignal: signal, timeout: 1 }),
      got(url, { signal, timeout: { request: 1 }, retry: { limit: 0 } }),
      ky(url, { signal, timeout: 1, retry: 0 }),
    ];
    const errors = await Promise.all(failures.map(rejection));
    ctx.cancel();
    expect(errors.filter((error) => endedBy(ctx, error))).to.eql([]);
  });

  it('refuses the CanceledError that axios throws for an upload whose source broke off', async () => {
    const source = new PassThrough();
    const failure = rejection(axios.post(url, source, { signal: ctx.signal, proxy: false }));
    source.once('resume', () => source.destroy());
    const error = await failure;
    ctx.drain();
    expect([axios.isCancel(error), endedBy(ctx, error)]).to.eql([true, false]);
  });
});
