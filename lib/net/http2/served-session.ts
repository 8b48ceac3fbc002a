import { errorMonitor } from 'node:events';
import type { Http2Session, IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { setImmediate } from 'node:timers';
import { now } from '../../base/clock.js';
import { ignore } from '../../base/failures.js';
import { type Linked, LinkedList } from '../../base/linked-list.js';
import { type Method, patch } from '../../base/patch.js';
import type { Entry } from '../../work/group.js';
import type { Connection, Occupant } from '../connection.js';
import { LONGEST_SILENCE } from '../delivery/delivery.js';
import type { Serving } from '../serving.js';
import { goAway, MENDED_PING } from './go-away.js';

/** gRPC's clients and servers differ from others in a few ways, each explained where it matters. */
export type Dialect = 'http' | 'grpc';

export type OnGone = (isConnectionLost: boolean) => void;

interface OpenStream extends Linked<OpenStream> {
  readonly stream: ServerHttp2Stream;
  readonly entry: Entry;
  /** It is cleared once it has been called. */
  onGone: OnGone | undefined;
}

/** One HTTP/2 session, and the streams that are open on it. */
export class ServedSession implements Occupant {
  readonly #serving: Serving;
  readonly #session: Http2Session;
  readonly #connection: Connection | undefined;
  readonly #dialect: Dialect;
  readonly #streams = new LinkedList<OpenStream>();
  #hasHadStream = false;
  #isClosing = false;
  #allAnsweredAt: number | undefined;
  #isFromGrpcJs = false;
  #hasBarePings = false;
  #onNoStreams: () => void = ignore;

  constructor(serving: Serving, session: Http2Session, connection: Connection | undefined, dialect: Dialect) {
    this.#serving = serving;
    this.#session = session;
    this.#connection = connection;
    this.#dialect = dialect;
    if (dialect === 'grpc') this.#watchForKeepalive();
    if (!connection) return;
    connection.occupant = this;
    session.on('remoteSettings', ({ initialWindowSize = 0 }) => (connection.delivery.window = initialWindowSize));
  }

  track(stream: ServerHttp2Stream, onGone: OnGone): void {
    this.#hasHadStream = true;
    this.#connection?.delivery.resumeAnswers();
    const entry = this.#serving.begin('request', this.#dialect === 'grpc' ? 'gRPC call' : 'HTTP/2 request');
    const open: OpenStream = { stream, entry, onGone, older: undefined, newer: undefined };
    this.#streams.add(open);
    const drop = (): void => this.#drop(open);
    stream.on('close', drop);
    // Node never emits 'close' after an 'error' that nobody listens for. A monitor leaves that error uncaught, as a bare
    // HTTP/2 server does. grpc-js listens for it on every stream.
    if (this.#dialect === 'http') stream.on(errorMonitor, () => stream.destroyed && drop());
    if (stream.pushAllowed) this.#trackPushes(stream);
  }

  dropStreams(): void {
    while (this.#streams.oldest) this.#drop(this.#streams.oldest);
  }

  /** Node ends the socket when the streams in flight are over. */
  close(): void {
    if (this.#isClosing) return;
    this.#isClosing = true;
    if (!this.#streams.oldest) this.#connection?.endAnswers();
    // A bare grpc-js client drops its calls at its first ping after a GOAWAY, and needs none until it makes another call.
    const wouldDropCalls = this.#streams.oldest && this.#isFromGrpcJs && this.#hasBarePings;
    void goAway(this.#session, wouldDropCalls ? new Promise((resolve) => (this.#onNoStreams = resolve)) : undefined);
  }

  hasAnswered(): boolean {
    return this.#hasHadStream;
  }

  isBusy(): boolean {
    const open = this.#streams.all().filter(({ stream }) => !stream.closed);
    if (open.some(({ stream }) => !stream.state.localClose)) return true;
    if (open.length === 0) return false;
    // An upload may go on after its answer.
    if (this.#connection?.hasHeardPeer()) return true;
    if (this.#dialect === 'http') return false;
    // A gRPC client ends its upload when it reads the status. So one that has not is behind, and will write again.
    this.#allAnsweredAt ??= now();
    return now() - this.#allAnsweredAt < LONGEST_SILENCE;
  }

  #watchForKeepalive(): void {
    this.#session.on('ping', (payload: Buffer) => (this.#hasBarePings = String(payload) !== MENDED_PING));
    this.#session.once('stream', (_: unknown, headers: IncomingHttpHeaders) => {
      this.#isFromGrpcJs = headers['user-agent']?.includes('grpc-node-js/') === true;
    });
  }

  /** A stream that the server creates raises no event. */
  #trackPushes(stream: ServerHttp2Stream): void {
    patch(stream, 'pushStream', (pushStream, args) => {
      const tracking = (argument: unknown): unknown => {
        if (typeof argument !== 'function') return argument;
        return (error: unknown, pushed: ServerHttp2Stream | undefined, ...rest: unknown[]): unknown => {
          if (pushed && !pushed.destroyed) this.track(pushed, ignore);
          return (argument as Method)(error, pushed, ...rest);
        };
      };
      return pushStream(...args.map(tracking));
    });
  }

  #drop(open: OpenStream): void {
    const { onGone } = open;
    if (!onGone) return;
    open.onGone = undefined;
    this.#streams.remove(open);
    onGone(this.#session.destroyed || this.#connection?.isGone === true);
    open.entry.end();
    if (this.#streams.oldest) return;
    this.#onNoStreams();
    // A stream closes before its last frames have been written, so a whole linger follows it.
    if (this.#serving.ctx.draining) this.#connection?.closeWhenQuiet();
    setImmediate(this.#afterLastStream);
  }

  /** What the session writes from here on, such as a keepalive PING, is nothing that the peer waits for. */
  readonly #afterLastStream = (): void => {
    const connection = this.#connection;
    if (!connection || this.#streams.oldest) return;
    connection.endAnswers();
    connection.delivery.noteTraffic();
  };
}
