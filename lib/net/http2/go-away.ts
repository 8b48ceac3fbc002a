import type { Http2Session, ServerHttp2Stream } from 'node:http2';
import { setTimeout } from 'node:timers/promises';
import { ignore } from '../../base/failures.js';
import { patch } from '../../base/patch.js';
import { turns } from '../../base/turns.js';

const TURNS_TO_SEND = 2;
const POLL_PERIOD = 100;

/**
 * Does what `session.close()` does: sends GOAWAY, refuses later streams, and ends the session after those in flight.
 * Calling that at once can crash the process. If a request is read while the GOAWAY is still queued, Node refuses it
 * from inside nghttp2's parser, which sends the GOAWAY, frees the stream that is being parsed, and corrupts the heap.
 * Once the GOAWAY has gone, nghttp2 ignores new requests, so the session is closed only then.
 */
export async function goAway(session: Http2Session): Promise<void> {
  if (session.closed || session.destroyed) return;
  hideStreamsAfter(session, session.state.lastProcStreamID ?? 0);
  session.goaway();
  await turns(TURNS_TO_SEND);
  // A peer that does not read keeps the frame in the queue. A destroyed session has no queue.
  while (session.state.outboundQueueSize) await setTimeout(POLL_PERIOD, undefined, { ref: false });
  const restore = patch(session, 'goaway', ignore);
  session.close();
  restore();
}

/** The GOAWAY tells the client that these streams were not processed, and nghttp2 closes them when it is sent. */
function hideStreamsAfter(session: Http2Session, lastStreamId: number): void {
  patch(session, 'emit', (emit, args) => {
    const stream = args[1] as ServerHttp2Stream;
    if (args[0] !== 'stream' || (stream.id ?? 0) <= lastStreamId) return emit(...args);
    stream.on('error', ignore);
    return true;
  });
}
