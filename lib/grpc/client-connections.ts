// grpc-js's client can lose work in three ways, when a call is cancelled or its server has finished with it. All are mended on
// the connection, since a call may get one at any later time, and another for each retry.

import type { ClientHttp2Stream } from 'node:http2';
import { addAbortSignal } from 'node:stream';
import { setImmediate } from 'node:timers';
import { status } from '@grpc/grpc-js';
import { ignore } from '../base/failures.js';
import { patch } from '../base/patch.js';
import { CANCEL } from '../net/http2/go-away.js';
import type { Attempt, Channel, Pick, Subchannel } from './client-internals.js';
import { pingWhileClosing } from './keepalive.js';

const mended = new WeakSet<object>();

function isNew(part: object): boolean {
  if (mended.has(part)) return false;
  mended.add(part);
  return true;
}

/** Holds for each connection that the channel uses from now on. A call that has just been made has none yet. */
export function mendConnections(channel: Channel): void {
  if (!isNew(channel)) return;
  patch(channel, 'doPick', (doPick, args) => {
    const pick = doPick(...args) as Pick;
    const subchannel = pick.subchannel?.getRealSubchannel();
    if (subchannel && isNew(subchannel)) mendAttempts(subchannel);
    return pick;
  });
}

function mendAttempts(subchannel: Subchannel): void {
  patch(subchannel, 'createCall', (createCall, args) => {
    const attempt = createCall(...args) as Attempt;
    const stream = attempt.http2Stream;
    if (!stream?.session) return attempt;
    if (isNew(stream.session)) pingWhileClosing(stream.session);
    resetWithoutEnding(stream);
    const onHeaders = (): void => keepSuccess(attempt, stream);
    stream.on('response', onHeaders).on('trailers', onHeaders);
    return attempt;
  });
}

/**
 * grpc-js cancels with `stream.close()`, in which Node first ends the stream. That tells the server that the requests are
 * complete. An abort is the one way to have Node send the reset alone.
 */
function resetWithoutEnding(stream: ClientHttp2Stream): void {
  patch(stream, 'close', (close, args) => {
    const isCutShort = args[0] === CANCEL && !stream.writableEnded;
    return isCutShort ? void addAbortSignal(AbortSignal.abort(), stream) : close(...args);
  });
}

/**
 * While the reader of a call that has succeeded is behind, grpc-js fails the call if one more request is written, or if the
 * server stops and closes the connection. All that is left of the call is in memory by now, so it is taken off the
 * connection.
 */
function keepSuccess(attempt: Attempt, stream: ClientHttp2Stream): void {
  if (attempt.getStatus()?.code !== status.OK) return;
  patch(attempt, 'onDisconnect', ignore);
  patch(attempt, 'sendMessageWithContext', (_send, [{ callback = ignore }]: [{ callback?: () => void }]) => {
    setImmediate(callback);
  });
  patch(stream, 'pause', () => stream);
  stream.resume();
}
