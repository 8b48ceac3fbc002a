import type { ServerResponse } from 'node:http';
import type { Server, Socket } from 'node:net';
import { ignore } from '../base/failures.js';
import { patch } from '../base/patch.js';
import { runtime } from '../base/runtime.js';
import { hasField } from './probe.js';
import { isHttp2 } from './servers.js';

interface Parser {
  readonly constructor: { readonly kOnMessageBegin: number };
  [callback: number]: (() => unknown) | null | undefined;
  onIncoming: (request: unknown, keepAlive: boolean) => unknown;
}

export interface HeaderWatch {
  /** Whether the headers of a request have begun to arrive and are not complete. */
  isPartial(): boolean;
  /** Only without the parser: call when a request has been dispatched or answered. */
  noteRequest?(): void;
}

/** Whether HTTP/1 has begun on a socket, for which `server` has just emitted `event`. */
export function hasParser(socket: Socket, server: Server, event: string): boolean {
  if ('parser' in socket) return Boolean(socket.parser);
  // Node's listener gives every socket a parser, unless it speaks HTTP/2. A program may have removed that listener.
  const isNodes = ({ name }: { name: string }): boolean => name === 'connectionListener';
  return !isHttp2(server) && server.listeners(event).some(isNodes);
}

/**
 * Nothing public tells of half a request: the parser reads the socket natively, and one packet can end a request and
 * begin the next. Node resets both callbacks when it takes the parser back.
 */
export function watchHeaders(socket: Socket): HeaderWatch {
  const instead = 'a stop takes any bytes since the last request for the beginning of the next';
  if (!hasField(socket, 'parser', instead)) return watchBytes(socket);
  const { parser } = socket as Socket & { parser: Parser | null };
  // The socket has been upgraded or closed.
  if (!parser) return { isPartial: () => false };
  if (!hasField(parser.constructor, 'kOnMessageBegin', instead) || !hasField(parser, 'onIncoming', instead)) {
    return watchBytes(socket);
  }

  let isPartial = false;
  // These run for every request, and are never taken away again, so they do without `patch`.
  const begin = parser.constructor.kOnMessageBegin;
  const { [begin]: onBegin, onIncoming } = parser;
  parser[begin] = () => {
    isPartial = true;
    return onBegin?.call(parser);
  };
  parser.onIncoming = (request, keepAlive) => {
    isPartial = false;
    return onIncoming.call(parser, request, keepAlive);
  };
  return { isPartial: () => isPartial };
}

function watchBytes(socket: Socket): HeaderWatch {
  let known = 0;
  return { isPartial: () => socket.bytesRead > known, noteRequest: () => (known = socket.bytesRead) };
}

const CONNECTION_HEADER = /^connection: (.*)\r\n/gim;

/**
 * Asks `isLast` as the head is written, and if so makes it say close, even where the handler says keep-alive.
 * Middleware wraps `writeHead`, or calls a copy that it took earlier, and Node merges headers differently once one has
 * been set. So this edits the text that Node makes of them in `_storeHeader`, which is below all that.
 */
export function sayCloseIf(response: ServerResponse, isLast: () => boolean): void {
  const instead = "a handler's own Connection header can keep a connection open during a stop";
  const fields = ['_storeHeader', '_header', '_last'];
  // Bun has the fields, but does not use them.
  if (runtime() === 'Bun' || !fields.every((field) => hasField(response, field, instead))) {
    patch(response, 'writeHead', (writeHead, args) => {
      if (!response.headersSent && isLast()) response.setHeader('Connection', 'close');
      return writeHead(...args);
    });
    return;
  }
  const internals = response as ServerResponse & { _header: string; _last: boolean };
  patch(response, '_storeHeader', (storeHeader, args) => {
    if (!isLast()) return storeHeader(...args);
    // This keeps Node from adding its own Keep-Alive header.
    response.shouldKeepAlive = false;
    storeHeader(...args);
    internals._header = withClose(internals._header);
    // Node closes the connection after a response that is marked as the last.
    internals._last = true;
    return undefined;
  });
}

/** Options other than keep-alive stay, since they name the headers that a proxy must not pass on. */
function withClose(head: string): string {
  const options = Array.from(head.matchAll(CONNECTION_HEADER), ([, value = '']) => value.split(','))
    .flat()
    .map((option) => option.trim());
  if (options.length === 1 && options[0] === 'close') return head;
  const others = options.filter((option) => !/^(?:keep-alive|close|)$/i.test(option));
  const withoutBlankLine = head.replace(CONNECTION_HEADER, '').slice(0, -'\r\n'.length);
  return `${withoutBlankLine}Connection: ${[...others, 'close'].join(', ')}\r\n\r\n`;
}

/** Once its server has stopped listening, Deno destroys a socket as soon as the kernel has taken an answer. */
export function keepOpenAfter(response: ServerResponse, socket: Socket): void {
  if (runtime() !== 'Deno') return;
  let restore = ignore;
  response.prependListener('finish', () => (restore = patch(socket, 'destroy', () => socket)));
  response.on('finish', () => restore());
}
