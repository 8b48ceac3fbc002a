// The servers that a stop did not reach, and the requests that the exit will cut. Nobody has handed these servers to the
// package, so it learns of them from Node's diagnostics channels.

import type { ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import { Server, type Socket } from 'node:net';
import { hasMethod } from '../../base/arguments.js';
import { activeHandles } from '../../node-internals/process.js';
import { countConnections, isUnreferenced, serverOf } from '../../node-internals/servers.js';
import { hasHandle } from '../../node-internals/sockets.js';
import { subscribe } from '../../trace/channels.js';
import { addressOf } from './handles.js';

export interface OpenServer {
  readonly address: string;
  readonly connections: number;
  readonly owesAnswer: boolean;
}

interface Requests {
  /** The latest response on each HTTP/1 connection, until it has been sent. Earlier ones go out before it. */
  readonly responses: Map<Socket, ServerResponse | undefined>;
  readonly streams: Set<ServerHttp2Stream>;
}

interface RequestMessage {
  server: Server;
  socket: Socket;
  response: ServerResponse;
}

export class OpenServers {
  /** From a server's first connection until its 'close' event. */
  readonly #watched = new Map<Server, Requests>();

  constructor() {
    subscribe('net.server.socket', ({ socket }: { socket: Socket }) => {
      const server = serverOf(socket);
      if (server) this.#requestsOf(server);
    });
    subscribe('http.server.request.start', ({ server, socket, response }: RequestMessage) => {
      const { responses } = this.#requestsOf(server);
      if (!responses.has(socket)) socket.once('close', () => responses.delete(socket));
      responses.set(socket, response);
    });
    subscribe('http.server.response.finish', ({ server, socket, response }: RequestMessage) => {
      const responses = this.#watched.get(server)?.responses;
      if (responses?.get(socket) === response) responses.set(socket, undefined);
    });
  }

  /** Those that listen, and those that were closed but not awaited and still owe an answer. */
  list(): OpenServer[] {
    const listening = activeHandles().filter((handle): handle is Server => handle instanceof Server);
    const servers = [...new Set([...listening, ...this.#watched.keys()])].filter((server) => !isUnreferenced(server));
    return servers.flatMap((server) => {
      const requests = this.#watched.get(server);
      const connections = countConnections(server);
      const waiting = requests && socketAwaitingAnswer(requests);
      // Nothing is known of the streams on connections that were never seen.
      const owesAnswer = waiting !== undefined || (!requests && isHttp2(server) && connections > 0);
      if (server.listening) return [{ address: addressOf(server), connections, owesAnswer }];
      return waiting ? [{ address: localAddressOf(waiting), connections, owesAnswer }] : [];
    });
  }

  #requestsOf(server: Server): Requests {
    const known = this.#watched.get(server);
    if (known) return known;
    const requests: Requests = { responses: new Map(), streams: new Set() };
    this.#watched.set(server, requests);
    // Node 20 has no channel for HTTP/2. Unlike some other events, this one changes nothing by having a listener.
    const onStream = (stream: ServerHttp2Stream): void => {
      if (stream.destroyed) return;
      requests.streams.add(stream);
      stream.once('close', () => requests.streams.delete(stream));
    };
    if (isHttp2(server)) server.prependListener('stream', onStream);
    server.once('close', () => {
      this.#watched.delete(server);
      server.off('stream', onStream);
    });
    return requests;
  }
}

function isHttp2(server: Server): boolean {
  return hasMethod(server, 'updateSettings');
}

function socketAwaitingAnswer({ responses, streams }: Requests): Socket | undefined {
  for (const [socket, response] of responses) {
    // A socket that was sent to a child process has no handle here, and is answered there.
    if (response && !response.writableFinished && !socket.destroyed && hasHandle(socket)) return socket;
  }
  for (const { closed, session, state } of streams) {
    if (!closed && session && !state.localClose) return session.socket;
  }
  return undefined;
}

function localAddressOf({ localAddress, localPort }: Socket): string {
  return localAddress ? `${localAddress} port ${localPort}` : 'a Unix socket';
}
