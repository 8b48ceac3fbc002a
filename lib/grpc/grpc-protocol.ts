import type { Http2Server, Http2Session, IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import type * as grpc from '@grpc/grpc-js';
import { ignore } from '../base/failures.js';
import { type Method, patch } from '../base/patch.js';
import { turns } from '../base/turns.js';
import { Http2Sessions } from '../net/http2/sessions.js';
import type { Protocol, Serving } from '../net/serving.js';
import { takeFarDeadline } from './deadline.js';
import { pingWhileClosing } from './keepalive.js';
import { LostCalls } from './lost-calls.js';

/** The HTTP/2 stream that grpc-js is making a call of. */
export interface Arrival {
  readonly stream: ServerHttp2Stream;
  /** The caller's deadline, where grpc-js cannot keep it. */
  readonly farDeadline: number | undefined;
  /** The call sets this, to be closed when the stream is gone. */
  call: { close(): void } | undefined;
}

export interface Injector {
  readonly handle: grpc.ConnectionInjector;
  readonly http2: Http2Server;
}

/** grpc-js keeps an injector's HTTP/2 server to itself, and nothing public tells of its sessions and streams. */
export function createInjector(call: string, server: grpc.Server, credentials: grpc.ServerCredentials): Injector {
  const handle = server.createConnectionInjector(credentials);
  const { http2Servers } = server as unknown as { http2Servers?: Map<Http2Server, unknown> };
  const http2 = [...(http2Servers?.keys() ?? [])].at(-1);
  if (http2) return { handle, http2 };
  handle.destroy();
  throw new Error(`${call}: this version of @grpc/grpc-js is not supported, because its server has no http2Servers.`);
}

/**
 * Hands each accepted socket to grpc-js, and follows the sessions and streams that it makes of them. The sockets are
 * ours because grpc-js cannot let go of its own: tryShutdown waits for ever for a peer that does not close,
 * forceShutdown does nothing with channelz off, and a failed bind is remembered for good.
 */
export class GrpcProtocol implements Protocol {
  /** Set while the interceptors of a new call are being made. */
  arrival: Arrival | undefined;
  readonly #serving: Serving;
  readonly #injector: grpc.ConnectionInjector;
  readonly #sessions: Http2Sessions;
  readonly #lostCalls: LostCalls;

  constructor(serving: Serving, { handle, http2 }: Injector) {
    this.#serving = serving;
    this.#injector = handle;
    this.#sessions = new Http2Sessions(serving, 'grpc');
    this.#lostCalls = new LostCalls(serving.ctx);
    patch(http2, 'emit', (emit, args) => this.#onHttp2Event(emit, args));
  }

  onEvent(emit: Method, args: unknown[]): unknown {
    if (args[0] !== 'connection') return emit(...args);
    const socket = (args[1] as Socket).on('error', ignore);
    const connection = this.#serving.connectionOf(socket);
    connection.beforeCut = () => endFirst(connection.socket);
    return this.#injector.injectConnection(socket);
  }

  onDrain(): void {
    this.#sessions.drain();
  }

  /** Sends the present connections away and goes on listening, as grpc-js's `drain` does. */
  renewConnections(grace: number): void {
    this.#sessions.renew(grace);
  }

  #onHttp2Event(emit: Method, args: unknown[]): unknown {
    switch (args[0]) {
      case 'connection':
      case 'secureConnection':
        return this.#sessions.onSocket(emit, args);
      case 'session':
        pingWhileClosing(args[1] as Http2Session);
        this.#sessions.onSession(args[1] as Http2Session);
        break;
      case 'stream':
        return this.#onStream(emit, args);
    }
    return emit(...args);
  }

  #onStream(emit: Method, args: unknown[]): unknown {
    const stream = args[1] as ServerHttp2Stream;
    // The client has reset it already. grpc-js would answer an unknown method all the same, and Node would throw.
    if (stream.closed || stream.destroyed) return stream.on('error', ignore).resume();

    const headers = args[2] as IncomingHttpHeaders;
    const arrival: Arrival = { stream, farDeadline: takeFarDeadline(headers), call: undefined };
    this.#sessions.track(stream, (isConnectionLost) => {
      if (isConnectionLost && arrival.call) this.#lostCalls.note(stream, String(headers[':path']));
      arrival.call?.close();
      if (stream.destroyed) letGoOfCall(stream);
    });
    this.arrival = arrival;
    try {
      return emit(...args);
    } finally {
      this.arrival = undefined;
    }
  }
}

/**
 * Node's handle keeps a stream until the next full collection, and every collection before that would copy the whole
 * call, to which these two listeners of grpc-js lead.
 */
function letGoOfCall(stream: ServerHttp2Stream): void {
  stream.removeAllListeners('data').removeAllListeners('end');
}

/**
 * Closing with input unread resets the connection, and a grpc-js client takes a reset after GOAWAY for INTERNAL.
 * If the end of the stream gets there first, a call whose status is stuck behind its data reads as UNAVAILABLE.
 */
async function endFirst(socket: Socket): Promise<void> {
  // Trailers take two turns to reach the socket, and so does its end to reach the peer.
  await turns(2);
  socket.end();
  await turns(2);
}
