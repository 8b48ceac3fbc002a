// The servers that a stop did not reach, and the requests that the exit will cut. Nobody has handed these servers to the
// package, so it learns of them from Node's diagnostics channels.

import type { ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import { Server, type Socket } from 'node:net';
import { type Linked, LinkedList } from '../../base/linked-list.js';
import { activeHandles } from '../../node-internals/process.js';
import { countConnections, isHttp2, isUnreferenced, serverOf, serverOfSession } from '../../node-internals/servers.js';
import { hasHandle } from '../../node-internals/sockets.js';
import { subscribe } from '../../trace/channels.js';
import { addressOf } from './handles.js';

export interface OpenServer {
  readonly address: string;
  readonly connections: number;
  readonly owesAnswer: boolean;
}

interface RequestMessage {
  readonly server: Server;
  readonly socket: Socket;
  readonly response: ServerResponse;
}

interface LatestRequest {
  latest: RequestMessage | undefined;
}

interface OpenStream extends Linked<OpenStream> {
  readonly stream: ServerHttp2Stream;
}

export class OpenServers {
  /** The latest request on each HTTP/1 connection, until its answer has been sent. Earlier answers go out before it. */
  readonly #requests = new Map<Socket, LatestRequest>();
  readonly #streams = new LinkedList<OpenStream>();
  readonly #watched = new WeakSet<Server>();
  #hasStreamChannel = false;
  #mayHaveMissedStreams = false;

  constructor() {
    subscribe('http.server.request.start', (message: RequestMessage) => {
      const connection = this.#requests.get(message.socket) ?? this.#noteConnection(message.socket);
      connection.latest = message;
    });
    subscribe('http.server.response.finish', ({ socket, response }: RequestMessage) => {
      const connection = this.#requests.get(socket);
      if (connection?.latest?.response === response) connection.latest = undefined;
    });
    subscribe('http2.server.stream.start', ({ stream }: { stream: ServerHttp2Stream }) => {
      this.#hasStreamChannel = true;
      this.#noteStream(stream);
    });
    // Older releases of Node lack that channel, but show each HTTP/2 server that accepts a connection itself.
    subscribe('net.server.socket', ({ socket }: { socket: Socket }) => this.#watch(serverOf(socket)));
  }

  /** Those that listen, and those that were closed but not awaited and still owe an answer. */
  list(): OpenServer[] {
    const owing = this.#serversThatOwe();
    const listening = activeHandles().filter(
      (handle): handle is Server => handle instanceof Server && handle.listening,
    );
    const servers = [...new Set([...listening, ...owing.keys()])].filter((server) => !isUnreferenced(server));
    return servers.map((server) => {
      const connections = countConnections(server);
      const mayOwe = this.#mayHaveMissedStreams && isHttp2(server) && connections > 0;
      const address = server.listening ? addressOf(server) : localAddressOf(owing.get(server)!);
      return { address, connections, owesAnswer: owing.has(server) || mayOwe };
    });
  }

  /** Each with a socket on which it owes an answer. */
  #serversThatOwe(): Map<Server, Socket> {
    const owing = new Map<Server, Socket>();
    for (const [socket, { latest: request }] of this.#requests) {
      // A socket that was sent to a child process has no handle here, and is answered there.
      const isOpen = !socket.destroyed && hasHandle(socket);
      if (request && isOpen && !request.response.writableFinished) owing.set(request.server, socket);
    }
    for (const { stream } of this.#streams.all()) {
      const { closed, session, state } = stream;
      const socket = closed || state.localClose ? undefined : session?.socket;
      const server = socket && serverOfSession(socket);
      if (server) owing.set(server, socket);
    }
    return owing;
  }

  #noteConnection(socket: Socket): LatestRequest {
    const connection = { latest: undefined };
    socket.once('close', () => this.#requests.delete(socket));
    this.#requests.set(socket, connection);
    return connection;
  }

  #watch(server: Server | undefined): void {
    if (!server) this.#mayHaveMissedStreams = true;
    if (!server || !isHttp2(server) || this.#watched.has(server)) return;
    this.#watched.add(server);
    // Unlike some other events, this one changes nothing by having a listener.
    server.prependListener('stream', (stream: ServerHttp2Stream) => {
      if (!this.#hasStreamChannel) this.#noteStream(stream);
    });
  }

  #noteStream(stream: ServerHttp2Stream): void {
    if (stream.destroyed) return;
    const open: OpenStream = { stream, older: undefined, newer: undefined };
    this.#streams.add(open);
    stream.once('close', () => this.#streams.remove(open));
  }
}

function localAddressOf({ localAddress, localPort }: Socket): string {
  return localAddress ? `${localAddress} port ${localPort}` : 'a Unix socket';
}
