import express from 'express';
import { requestContext } from 'stoptree/http';
import { bare, served, signalByHand, TIMEOUT } from './serve.js';

const [kind, upstreamPort] = process.argv.slice(2);
const signalFor = {
  bare: () => undefined,
  byHand: (request, response) => signalByHand(response, { abortsWhenFinished: false }),
  byHandAborting: (request, response) => signalByHand(response, { abortsWhenFinished: true }),
  stoptree: (request) => requestContext(request).signal,
}[kind];

const routes = express();
routes.get('/orders/:id', async (request, response) => {
  const url = `http://127.0.0.1:${upstreamPort}/orders/${Number(request.params.id)}`;
  const answer = await fetch(url, { signal: signalFor(request, response) });
  response.json(await answer.json());
});

if (kind === 'stoptree') served(routes, TIMEOUT);
else bare(routes);
