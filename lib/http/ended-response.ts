// Middleware such as compression and express-session replaces a response's `end` with one that takes effect later.
// Until then `writableEnded` is false, so the call itself has to be noticed.
import type { ServerResponse } from 'node:http';
import type { Method } from '../base/patch.js';

const END = Symbol('stoptree.end');
const IS_ENDED = Symbol('stoptree.isEnded');

// An import would load all of node:http's lazy exports, and from Node 22 on that opens stderr.
const NODES_END: unknown = Reflect.get(process.getBuiltinModule('node:http').ServerResponse.prototype, 'end');

interface Watched {
  [END]?: Method;
  [IS_ENDED]?: boolean;
}

/** An accessor, so that middleware which runs inside the handler and replaces `end` again is watched too. */
const WATCHED_END = {
  configurable: true,
  enumerable: true,
  get(this: Watched): Method | undefined {
    return this[END];
  },
  set(this: Watched, end: Method): void {
    // V8 puts a function that is written straight into a property in its old generation, where it would keep each
    // response through several collections. Going through a constant avoids that.
    const watched: Method = (...args) => {
      const result = end.apply(this, args);
      this[IS_ENDED] = true;
      return result;
    };
    this[END] = watched;
  },
};

export function watchEnd(response: ServerResponse): void {
  if (END in response) return;
  const { end } = response as { end: unknown };
  // Node's own `end` sets `writableEnded` at once.
  if (end === NODES_END) (response as Watched)[END] = end as Method;
  else WATCHED_END.set.call(response as Watched, end as Method);
  Object.defineProperty(response, 'end', WATCHED_END);
}

export function hasBeenEnded(response: ServerResponse): boolean {
  return response.writableEnded || (response as Watched)[IS_ENDED] === true;
}
