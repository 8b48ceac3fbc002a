import { createReadStream } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { createGunzip, createGzip } from 'node:zlib';
import { expect } from 'chai';
import { httpHandler } from 'stoptree/http';
import { pipeline } from 'stoptree/stream';
import { projectPath } from '../support/files.js';
import { HTTP1_SERVERS, HTTP2_SERVERS, outcomeOf, startKind } from '../support/http.js';
import { deferred } from '../support/promises.js';
import { askOverHttp } from '../support/sweep.js';

const PROTOCOLS = {
  'HTTP/1.1': { kind: HTTP1_SERVERS['HTTP/1.1'], ask: ({ port }) => askOverHttp(port) },
  'HTTP/2': {
    kind: HTTP2_SERVERS.h2c,
    ask: async ({ connect }) => (await outcomeOf((await connect()).request())).body,
  },
};

const WHOLE = {
  'a file': () => [createReadStream(projectPath('LICENSE'))],
  transforms: () => [['MIT'], createGzip(), createGunzip()],
  'an array': () => [['MIT']],
  'a web stream': () => [new Response('MIT').body],
  'a web transform': () => [['MIT'], new TransformStream()],
  'a generator': () => [
    ['MIT'],
    async function* (chunks) {
      yield* chunks;
    },
  ],
  'a function that returns a stream': () => [() => Readable.from(['MIT'])],
};

const ENDLESS = {
  'a Node stream': () => new PassThrough(),
  'a web stream': () => new ReadableStream(),
  'a function that returns a stream': () => () => new PassThrough(),
};

for (const [protocol, { kind, ask }] of Object.entries(PROTOCOLS)) {
  describe(`pipeline into its request's own response, over ${protocol}`, () => {
    async function exchange(send) {
      const outcome = deferred();
      const listener = httpHandler((ctx, _, response) =>
        outcome.resolve(
          send(ctx, response).then(
            () => 'resolved',
            (error) => error === ctx.err && 'ctx.err',
          ),
        ),
      );
      const body = await ask(await startKind(kind, { listener }));
      return { body, outcome: await outcome.promise };
    }

    for (const [name, stagesOf] of Object.entries(WHOLE)) {
      it(`resolves when it has sent ${name}`, async () => {
        const { body, outcome } = await exchange((ctx, response) => pipeline(ctx, ...stagesOf(), response));
        expect(body).to.include('MIT');
        expect(outcome).to.equal('resolved');
      });
    }

    for (const [name, sourceOf] of Object.entries(ENDLESS)) {
      it(`rejects when other code ends the response before the end of ${name}`, async () => {
        const result = await exchange((ctx, response) => {
          setImmediate(() => response.end('other'));
          return pipeline(ctx, sourceOf(), response);
        });
        expect(result).to.eql({ body: 'other', outcome: 'ctx.err' });
      });
    }
  });
}
