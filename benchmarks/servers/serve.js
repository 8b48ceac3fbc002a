import { createServer } from 'node:http';
import { serveHttp } from 'stoptree/http';
import { main } from 'stoptree/process';
import { announce } from '../support/processes.js';

export const LISTEN = { host: '127.0.0.1', port: 0 };
export const TIMEOUT = 10_000;

/** Runs `serve(ctx, options)` as a program does: as a service under `main`. */
export function serveUnderMain(serve) {
  void main((_, app) => app.service('server', (ctx) => serve(ctx, { listen: LISTEN, onListening: announce })));
}

export function bare(listener) {
  const server = createServer(listener);
  server.listen(LISTEN, () => announce(server.address()));
}

export function served(listener, timeout) {
  serveUnderMain((ctx, options) => serveHttp(ctx, createServer(listener), { ...options, timeout }));
}

/** What a careful handler has without stoptree: a signal that aborts on a timeout and on a hang-up. */
export function signalByHand(response, { abortsWhenFinished }) {
  const controller = new AbortController();
  const timer = setTimeout(() => controller.abort(), TIMEOUT);
  response.on('close', () => {
    clearTimeout(timer);
    if (abortsWhenFinished || !response.writableFinished) controller.abort();
  });
  return controller.signal;
}
