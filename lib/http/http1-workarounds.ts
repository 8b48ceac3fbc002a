import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { type Method, patch } from '../base/patch.js';

interface Parser {
  readonly constructor: { readonly kOnMessageBegin?: number };
  onIncoming: Method | null;
  [callback: number]: Method | null | undefined;
}

/**
 * Gives a function that says whether the headers of a request have begun to arrive and are not complete.
 * Nothing public tells: the parser reads the socket natively, and one packet can end a request and begin the next.
 * Node resets both callbacks when it takes the parser back. Where there is no such parser, the answer is no.
 */
export function watchHeaders(socket: Socket): () => boolean {
  const { parser } = socket as { parser?: Parser | null };
  const begin = parser?.constructor.kOnMessageBegin;
  let isPartial = false;
  if (parser?.onIncoming && begin !== undefined) {
    const { onIncoming, [begin]: onBegin } = parser;
    parser[begin] = () => {
      isPartial = true;
      return onBegin?.call(parser);
    };
    parser.onIncoming = (request, keepAlive) => {
      isPartial = false;
      return onIncoming.call(parser, request, keepAlive);
    };
  }
  return () => isPartial;
}

const CONNECTION_HEADER = /^connection: (.*)\r\n/gim;

/**
 * Asks `isLast` as the head is written, and if so makes it say close, even where the handler says keep-alive.
 * Middleware wraps `writeHead`, or calls a copy that it took earlier, and Node merges headers differently once one has
 * been set. So this edits the text that Node makes of them in `_storeHeader`, which is below all that.
 */
export function sayCloseIf(response: ServerResponse, isLast: () => boolean): void {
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
