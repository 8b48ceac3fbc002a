// From release 5.3, Express publishes each call of a route or of middleware, and the outcome of the promise that it returns.
// Fastify has such a channel too, but a subscriber changes the status that its error handlers find on the reply.

import { channel } from 'node:diagnostics_channel';
import { isObject } from '../base/arguments.js';
import type { HandlerWatch } from '../net/handler-watch.js';
import { exchangeOf } from './exchange.js';

const LISTENERS: Record<string, (watch: HandlerWatch, stage: object) => void> = {
  start: (watch, stage) => watch.noteStage(stage),
  end(watch, stage) {
    // A function that has returned anything but a promise has its outcome already.
    if (!('result' in stage || 'error' in stage)) watch.notePromise(stage);
  },
  asyncEnd: (watch) => watch.noteSettled(),
};

let serverCount = 0;
let unsubscribers: (() => void)[] = [];

/** @internal Express takes a slower path while it has a subscriber, so call the result when the server is gone. */
export function followExpress(): () => void {
  if (serverCount === 0) unsubscribers = Object.entries(LISTENERS).map(subscribe);
  serverCount++;
  return () => {
    serverCount--;
    if (serverCount === 0) for (const unsubscribe of unsubscribers) unsubscribe();
  };
}

function subscribe([event, listener]: [string, (watch: HandlerWatch, stage: object) => void]): () => void {
  const events = channel(`tracing:express.router.request:${event}`);
  const onMessage = (stage: unknown): void => {
    if (!isObject(stage) || !isObject(stage.req)) return;
    const watch = exchangeOf(stage.req)?.watch;
    if (watch) listener(watch, stage);
  };
  events.subscribe(onMessage);
  return () => void events.unsubscribe(onMessage);
}
