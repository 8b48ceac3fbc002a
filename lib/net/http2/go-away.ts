import type { Http2Session, ServerHttp2Stream } from 'node:http2';
import { setTimeout } from 'node:timers/promises';
import { ignore } from '../../base/failures.js';
import { patch } from '../../base/patch.js';
import { turns } from '../../base/turns.js';

// HTTP/2's error codes. They are not taken from node:http2, since importing that has effects on the process.
const NO_ERROR = 0;
export const CANCEL = 8;

const TURNS_TO_SEND = 2;
const POLL_PERIOD = 100;

/** The 8 bytes in the pings of a grpc-js client whose pings go on after a GOAWAY. Other releases send and read them too. */
export const MENDED_PING = 'stoptree';

/**
 * Does what `session.close()` does: sends GOAWAY, refuses later streams, and ends the session after those in flight.
 * Calling that at once can crash the process. If a request is read while the GOAWAY is still queued, Node refuses it
 * from inside nghttp2's parser, which sends the GOAWAY, frees the stream that is being parsed, and corrupts the heap.
 * Once the GOAWAY has gone, nghttp2 ignores new requests, so the session is closed only then.
 *
 * With `heldUntil`, the GOAWAY waits for that, or for the first stream that it has to refuse.
 */
export async function goAway(session: Http2Session, heldUntil?: Promise<void>): Promise<void> {
  if (session.closed || session.destroyed) return;
  const lastStreamId = session.state.lastProcStreamID ?? 0;
  const hasRefused = hideStreamsAfter(session, lastStreamId);
  if (heldUntil) await Promise.race([heldUntil, hasRefused]);
  if (session.destroyed) return;
  session.goaway(NO_ERROR, lastStreamId);
  await turns(TURNS_TO_SEND);
  // A peer that does not read keeps the frame in the queue. A destroyed session has no queue.
  while (session.state.outboundQueueSize) await setTimeout(POLL_PERIOD, undefined, { ref: false });
  const restore = patch(session, 'goaway', ignore);
  session.close();
  restore();
}

/**
 * The GOAWAY tells the client that these streams were not processed, and nghttp2 closes them when it is sent. The result
 * resolves at the first of them.
 */
function hideStreamsAfter(session: Http2Session, lastStreamId: number): Promise<void> {
  return new Promise((resolve) => {
    patch(session, 'emit', (emit, args) => {
      const stream = args[1] as ServerHttp2Stream;
      if (args[0] !== 'stream' || (stream.id ?? 0) <= lastStreamId) return emit(...args);
      stream.on('error', ignore);
      resolve();
      return true;
    });
  });
}
