import { step } from 'stoptree';
import { httpHandler } from 'stoptree/http';
import { bare, served, signalByHand, TIMEOUT } from './serve.js';

/** The least that any library must do to wait for a handler and say how long it has run. */
function floor(listener) {
  const work = { running: 0, latestStart: 0 };
  const countOut = () => work.running--;
  bare((request, response) => {
    work.latestStart = performance.now();
    work.running += 2;
    response.on('finish', countOut);
    listener(request, response).then(countOut, countOut);
  });
}

/* eslint-disable @typescript-eslint/require-await -- Users write async handlers, and their promises are part of the cost. */
async function hello(request, response) {
  response.end('hello');
}

function byHand(options) {
  bare(async (request, response) => {
    response.end(signalByHand(response, options).aborted ? 'bye' : 'hello');
  });
}

const handlers = {
  plain: async (ctx, request, response) => {
    response.end('hello');
  },
  signal: async (ctx, request, response) => {
    response.end(ctx.signal.aborted ? 'bye' : 'hello');
  },
  step: async (ctx, request, response) => {
    response.end(await step(ctx, 'load', async () => 'hello'));
  },
};
/* eslint-enable @typescript-eslint/require-await */

const servers = {
  bare: () => bare(hello),
  floor: () => floor(hello),
  plain: () => served(hello),
  notAsync: () => served((request, response) => hello(request, response)),
  httpHandler: () => served(httpHandler(handlers.plain), TIMEOUT),
  signal: () => served(httpHandler(handlers.signal), TIMEOUT),
  step: () => served(httpHandler(handlers.step), TIMEOUT),
  byHand: () => byHand({ abortsWhenFinished: false }),
  byHandAborting: () => byHand({ abortsWhenFinished: true }),
};

servers[process.argv[2]]();
