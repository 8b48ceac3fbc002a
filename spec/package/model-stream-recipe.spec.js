// Both SDKs run against a server of the spec's own, which sends the events of their APIs.
import { EventEmitter, getEventListeners, once } from 'node:events';
import { createServer } from 'node:http';
import Anthropic from '@anthropic-ai/sdk';
import { expect } from 'chai';
import OpenAI from 'openai';
import { iterate } from 'stoptree';
import { runSnippet } from '../interop/clients/snippets.js';
import { checkedRoot } from '../support/context.js';
import { blocksUnder } from '../support/manual.js';
import { rejection } from '../support/promises.js';
import { LOOPBACK } from '../support/sockets.js';
import { sweeps } from '../support/sweep.js';
import { afterSpec } from '../support/teardown.js';

const PROMPT = { model: 'any', max_tokens: 10, messages: [{ role: 'user', content: 'Hello' }] };

function chunk(delta, reason = null) {
  return `data: ${JSON.stringify({ choices: [{ index: 0, delta, finish_reason: reason }] })}\n\n`;
}

function event(type, fields) {
  return `event: ${type}\ndata: ${JSON.stringify({ type, ...fields })}\n\n`;
}

const SDKS = {
  openai: {
    Client: OpenAI,
    resourceOf: (client) => client.chat.completions,
    isEnd: ({ choices }) => choices[0]?.finish_reason === 'stop',
    textOf: ({ choices }) => choices[0]?.delta.content ?? '',
    start: chunk({ role: 'assistant' }),
    words: (content) => chunk({ content }),
    end: (reason = 'stop') => `${chunk({}, reason)}data: [DONE]\n\n`,
    tokenLimit: 'length',
    brokenConnection: 'terminated',
  },
  '@anthropic-ai/sdk': {
    Client: Anthropic,
    resourceOf: (client) => client.messages,
    isEnd: ({ delta }) => delta?.stop_reason === 'end_turn',
    textOf: ({ delta }) => delta?.text ?? '',
    start:
      event('message_start', { message: { role: 'assistant', content: [], usage: {} } }) +
      event('content_block_start', { index: 0, content_block: { type: 'text', text: '' } }),
    words: (text) => event('content_block_delta', { index: 0, delta: { type: 'text_delta', text } }),
    end: (reason = 'end_turn') =>
      event('content_block_stop', { index: 0 }) +
      event('message_delta', { delta: { stop_reason: reason }, usage: {} }) +
      event('message_stop'),
    tokenLimit: 'max_tokens',
    brokenConnection: 'Connection error.',
  },
};

for (const [name, sdk] of Object.entries(SDKS)) {
  describe(`the recipe for a model's stream, with ${name},`, () => {
    let streamAnswer;
    before(async () => {
      const [code] = blocksUnder('docs/recipes.md', 'a-models-stream');
      streamAnswer = await runSnippet(`${code.replace('export ', '')}\nreturn streamAnswer;`, {});
    });

    const sendHalf = (response) =>
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write(sdk.start + sdk.words('half'));

    function sendAll(response, reason) {
      sendHalf(response);
      response.end(sdk.words(' and half') + sdk.end(reason));
    }

    /** Starts a model that answers with `respond`. `closed` resolves when its first response has closed. */
    async function startModel(respond) {
      const server = createServer((request, response) => request.resume().on('end', () => respond(response)));
      afterSpec(() => server.close().closeAllConnections());
      await once(server.listen(LOOPBACK), 'listening');
      const client = new sdk.Client({ baseURL: `http://127.0.0.1:${server.address().port}`, apiKey: 'none' });
      const open = (options) => sdk.resourceOf(client).create({ ...PROMPT, stream: true }, options);
      const closed = once(server, 'request').then(([, response]) => once(response, 'close'));
      return { client, open, closed, answer: (ctx) => streamAnswer(ctx, open, sdk.isEnd) };
    }

    /** `afterHalf` is called once the loop has the first words, and waits for more. */
    async function read(events, afterHalf = () => {}) {
      let text = '';
      for await (const each of events) {
        text += sdk.textOf(each);
        if (sdk.textOf(each) === 'half') setImmediate(afterHalf);
      }
      return text;
    }

    function endEarly(response) {
      sendHalf(response);
      response.end();
    }

    describe('is needed, because the bare SDK', () => {
      it('gives half an answer in silence when it is aborted', async () => {
        const [{ open }, ctx] = [await startModel(sendHalf), checkedRoot()];
        expect(await read(await open({ signal: ctx.signal }), () => ctx.cancel())).to.equal('half');
      });

      it('gives half an answer in silence when the response ends early, even through iterate', async () => {
        const { open } = await startModel(endEarly);
        expect(await read(iterate(checkedRoot(), await open()))).to.equal('half');
      });

      it('leaves a stalled request running under iterate, if it has no signal', async () => {
        const [{ open }, ctx] = [await startModel(sendHalf), checkedRoot()];
        const stream = await open();
        expect(await rejection(read(iterate(ctx, stream), () => ctx.cancel()))).to.equal(ctx.err);
        expect(stream.controller.signal.aborted).to.equal(false);
        stream.controller.abort();
      });

      it('throws for an abort only from its stream() helper', async () => {
        const [{ client }, ctx] = [await startModel(sendHalf), checkedRoot()];
        const stream = sdk.resourceOf(client).stream(PROMPT, { signal: ctx.signal });
        expect(await rejection(read(stream, () => ctx.cancel()))).to.be.instanceOf(sdk.Client.APIUserAbortError);
      });
    });

    it('gives a whole answer, also through a drain, and leaves no listener on the signal', async () => {
      const [{ answer }, ctx] = [await startModel(sendAll), checkedRoot()];
      ctx.drain();
      expect(await read(answer(ctx))).to.equal('half and half');
      expect(getEventListeners(ctx.signal, 'abort')).to.eql([]);
    });

    it("throws the context's error in the middle of an answer, and stops the request", async () => {
      const [{ answer, closed }, ctx] = [await startModel(sendHalf), checkedRoot()];
      expect(await rejection(read(answer(ctx), () => ctx.cancel()))).to.equal(ctx.err);
      await closed;
    });

    it("throws the context's error before the headers, and stops the request", async () => {
      const ctx = checkedRoot();
      const { answer, closed } = await startModel(() => ctx.cancel());
      expect(await rejection(read(answer(ctx)))).to.equal(ctx.err);
      await closed;
    });

    it('stops the request when the loop is left', async () => {
      const { answer, closed } = await startModel(sendHalf);
      for await (const each of answer(checkedRoot())) if (sdk.textOf(each)) break;
      await closed;
    });

    const PARTS = {
      'the response ends early': endEarly,
      'the model reaches its limit of tokens': (response) => sendAll(response, sdk.tokenLimit),
    };
    for (const [when, respond] of Object.entries(PARTS)) {
      it(`throws when ${when}`, async () => {
        const { answer } = await startModel(respond);
        expect(await rejection(read(answer(checkedRoot())))).to.include({ message: 'The answer is incomplete.' });
      });
    }

    it('throws when the connection breaks', async () => {
      const reader = new EventEmitter();
      const { answer } = await startModel((response) => {
        sendHalf(response);
        reader.once('half', () => response.destroy());
      });
      const error = await rejection(read(answer(checkedRoot()), () => reader.emit('half')));
      expect(error.message).to.equal(sdk.brokenConnection);
    });

    async function answering() {
      const { answer } = await startModel((response) => {
        sendHalf(response);
        setImmediate(() => response.end(sdk.words(' and half') + sdk.end()));
      });
      return async (ctx) => expect(await read(answer(ctx))).to.equal('half and half');
    }
    sweeps('gives all or throws', answering, { isReal: true });
  });
}
