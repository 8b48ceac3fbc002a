// A drain protects the requests in flight, so it must not cut the reading of their input. That input may reach `consume`
// through any parser or generator, so the request's context tells of it.

import { seam } from '../context/seam.js';
import type { Context } from '../context/types.js';
import { isNodeStream, isServerRequest } from '../sources/node-stream-source.js';

/** Call before the first pull. The result says whether `source` is, or may be fed by, the input of a request. */
export function watchForOwnInput(ctx: Context, source: unknown): () => boolean {
  if (isNodeStream(source) && isServerRequest(source)) return () => true;
  const input = seam(ctx).surroundings?.().hooks?.input;
  if (!input) return () => false;

  if (input() === 'ended') {
    // A parser may hold all the rest of it. Any other source is something else, such as a subscription.
    const isRest = (source as { writableEnded?: unknown }).writableEnded === true;
    return () => isRest;
  }
  // A source shows that it reads the input only once it is pulled, and a drain that came first would prevent that.
  const wasDraining = ctx.draining;
  return () => wasDraining || input() !== 'unread';
}
