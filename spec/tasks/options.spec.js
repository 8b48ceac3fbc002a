import { createServer } from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import { expect } from 'chai';
import sinon from 'sinon';
import { all, background, consume, createLifecycle, detach, every, forEach, group, retry, snapshot } from 'stoptree';
import { runProcess } from 'stoptree/child';
import { createGrpcServer } from 'stoptree/grpc';
import { adminHandler, serveHttp } from 'stoptree/http';
import { signalContext, stopOnFile, stopOnSignal } from 'stoptree/process';
import { pipeline } from 'stoptree/stream';
import { runWorker } from 'stoptree/worker';
import { tempFolder } from '../support/files.js';

describe('a misspelt option', () => {
  const drained = background.withCancel();
  drained.drain();

  for (const [key, call] of Object.entries({
    concurrency: (options) => all(background, [], options),
    parallel: (options) => consume(background, [], () => {}, options),
    size: (options) => group(background, () => {}, options),
    workers: (options) => forEach(background, [], () => {}, options),
    retries: (options) => retry(background, () => {}, options),
    deadline: (options) => detach(background, 'receipt', () => {}, options),
    onFailure: (options) => every(drained, 1, () => {}, options),
    gracePeriod: (options) => createLifecycle(background, options).stop(),
    timeout: (options, app) => app.stop(options),
    retry: (options, app) => app.service('idle', (ctx) => ctx.untilDrain.done, options),
    maxRetries: (restart, app) => app.service('idle', (ctx) => ctx.untilDrain.done, { restart }),
    lisen: (options) => serveHttp(drained, createServer(), options),
    secret: (options, app) => adminHandler(app, options),
    keepalive: (options) => signalContext(options).cancel(),
    signal: (options, app) => stopOnSignal(app, options),
    folder: (options, app) => stopOnFile(app, { dir: tempFolder(), ...options }),
    label: (options) => background.withCancel(options).cancel(),
    cause: (options) => background.withTimeout(5, options).cancel(),
    abortSignal: (options) => background.withDeadline(0, options).cancel(),
    depth: (options) => snapshot(background, options),
    hots: (options) => serveHttp(drained, createServer(), { listen: { port: 0, ...options } }),
    port: (options, app) => adminHandler(app, options),
    interceptor: (options) => createGrpcServer({ 'grpc.max_concurrent_streams': 9, ...options }).forceShutdown(),
    killAfer: (options) => runProcess(drained, 'true', [], { cwd: '.', stopOn: 'drain', ...options }),
    data: (options) => runWorker(drained.untilDrain, 'unused.js', { name: 'own', ...options }).catch(() => {}),
    ends: (options) => pipeline(background, Readable.from(['text']), new PassThrough(), options),
  })) {
    it(`such as ${key} is named in one warning, and is no error`, async () => {
      const log = sinon.stub(console, 'error');
      const app = createLifecycle(background);
      await call({ [key]: 1 }, app);
      await call({ [key]: 1 }, app);
      await app.stop();
      expect(log.args.map(([, text]) => /ignoring the unknown option "(\w+)"/.exec(text)?.[1])).to.deep.equal([key]);
    });
  }
});
