import type { Http2Session, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { setImmediate } from 'node:timers';
import { Timer } from '../../base/clock.js';
import type { Method } from '../../base/patch.js';
import type { Connection } from '../connection.js';
import type { Serving } from '../serving.js';
import { CANCEL } from './go-away.js';
import { type Dialect, type OnGone, ServedSession } from './served-session.js';

/** The HTTP/2 sessions of one served server, for HTTP and for gRPC. */
export class Http2Sessions {
  readonly #serving: Serving;
  readonly #dialect: Dialect;
  readonly #sessions = new Map<Http2Session, ServedSession>();
  /** The socket whose event is being emitted. Its session is made meanwhile, and shows only a proxy of it. */
  #arriving: Socket | undefined;

  constructor(serving: Serving, dialect: Dialect) {
    this.#serving = serving;
    this.#dialect = dialect;
  }

  /** Hands on the server's 'connection' or 'secureConnection' event. */
  onSocket(emit: Method, args: unknown[]): unknown {
    this.#arriving = args[1] as Socket;
    try {
      return emit(...args);
    } finally {
      this.#arriving = undefined;
    }
  }

  onSession(session: Http2Session): void {
    this.#add(session, this.#arriving && this.#serving.connectionOf(this.#arriving));
  }

  /** Counts `stream` as work, and calls `onGone` once when it no longer is. */
  track(stream: ServerHttp2Stream, onGone: OnGone): void {
    const { session } = stream;
    // Node emits 'stream' a tick after the headers. A reset in between destroys the stream, which then has no session.
    if (!session) return onGone(false);
    // A session from before the server was adopted has no known connection.
    const served = this.#sessions.get(session) ?? this.#add(session, undefined);
    served.track(stream, onGone);
  }

  /** Before Node 24, closing the server sends no GOAWAY. */
  drain(): void {
    for (const served of this.#sessions.values()) served.close();
  }

  /** Closes the sessions that are open now, and cancels what is left on them after `grace`. */
  renew(grace: number): void {
    for (const [session, served] of this.#sessions) {
      served.close();
      const cancel = (): void => session.destroy(new Error('The grace of the drain is over.'), CANCEL);
      const timer = new Timer(grace, cancel).unref();
      session.once('close', () => timer.clear());
    }
  }

  cut(): void {
    for (const [session, served] of this.#sessions) {
      session.destroy();
      served.dropStreams();
    }
  }

  #add(session: Http2Session, connection: Connection | undefined): ServedSession {
    const served = new ServedSession(this.#serving, session, connection, this.#dialect);
    this.#sessions.set(session, served);
    const forget = (): void => {
      this.#sessions.delete(session);
      served.dropStreams();
    };
    if (connection) connection.whenGone(forget);
    else session.once('close', forget);
    if (!this.#serving.ctx.draining) return served;
    if (this.#dialect === 'grpc') closeAfterFirstFrames(session, served);
    else served.close();
    return served;
  }
}

/**
 * A gRPC call that comes with the client's first frames is answered UNAVAILABLE, which every client understands. A
 * client that waits for the server's settings acknowledges them before it calls, and so has that call refused and resent.
 */
function closeAfterFirstFrames(session: Http2Session, served: ServedSession): void {
  session.once('remoteSettings', () => setImmediate(() => served.close()));
  session.once('localSettings', () => served.close());
}
