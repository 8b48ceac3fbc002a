import { PassThrough } from 'node:stream';
import sinon from 'sinon';
import { deferred } from './promises.js';

/** Work that ends only when told. Each call is kept in `calls`, with its context, its item and its settlers. */
export function scriptedWork() {
  const calls = [];
  const work = (ctx, item) => {
    const call = { ctx, item, ...deferred() };
    calls.push(call);
    return call.promise;
  };
  return Object.assign(work, { calls, items: () => calls.map(({ item }) => item) });
}

/** An async iterator like a broker's subscription: `return()` wakes a pending pull. */
export function subscription(...items) {
  let pull;
  const iterator = {
    [Symbol.asyncIterator]: () => iterator,
    next: sinon.fake(async () => (items.length > 0 ? { value: items.shift() } : (pull = deferred()).promise)),
    return: sinon.fake(async () => {
      pull?.resolve({ done: true });
      return { done: true };
    }),
    deliver: (value) => pull.resolve({ value }),
  };
  return iterator;
}

function nodeStream(...items) {
  const stream = new PassThrough({ objectMode: true });
  for (const item of items) stream.write(item);
  return {
    stream,
    push: (item) => stream.write(item),
    end: () => stream.end(),
    fail: (error) => stream.destroy(error),
    isClosed: () => stream.destroyed,
    isHeld: () => ['readable', 'end', 'close', 'error'].some((event) => stream.listenerCount(event) > 0),
  };
}

function webStream(...items) {
  let controller;
  const cancel = sinon.fake();
  const stream = new ReadableStream({ start: (given) => void (controller = given), cancel });
  for (const item of items) controller.enqueue(item);
  return {
    stream,
    cancel,
    push: (item) => controller.enqueue(item),
    end: () => controller.close(),
    fail: (error) => controller.error(error),
    isClosed: () => cancel.called,
    isHeld: () => stream.locked,
  };
}

/** Each makes an open stream that holds the given items, and the means to feed and inspect it. */
export const streamKinds = { 'a Node stream': nodeStream, 'a web stream': webStream };

/** `Array.fromAsync`, which Node 20 lacks. */
export async function collect(source) {
  const items = [];
  for await (const item of source) items.push(item);
  return items;
}

/** `Readable.toWeb` raises an uncaught exception on some versions of Node if its result is cancelled while data flows. */
export function toWebStream(iterable) {
  const iterator = iterable[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await iterator.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
  });
}
