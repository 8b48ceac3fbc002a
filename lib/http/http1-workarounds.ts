import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { type Method, override } from '../net/override.js';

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

/** Asks `isLast` as the headers are written, and if so makes them say close, even where the handler says keep-alive. */
export function sayCloseIf(response: ServerResponse, isLast: () => boolean): void {
  override(response, 'writeHead', (writeHead, args) => {
    if (response.headersSent || !isLast()) return writeHead(...args);
    response.shouldKeepAlive = false;
    // After removeHeader('Connection') Node would say nothing. But once a header is set, it takes no list as it is.
    if (response.hasHeader('connection') || !args.some(Array.isArray)) response.setHeader('Connection', 'close');
    return writeHead(...args.map(withClose));
  });
}

/** `writeHead` takes headers as an object, as a flat list, or as a list of pairs. */
function withClose(headers: unknown): unknown {
  if (typeof headers !== 'object' || headers === null) return headers;
  if (!Array.isArray(headers)) return Object.fromEntries(Object.entries(headers).map(withClose) as [string, unknown][]);
  return headers.map((item: unknown, index) => {
    if (index % 2 === 1 && /^connection$/i.test(String(headers[index - 1]))) return 'close';
    return Array.isArray(headers[0]) && Array.isArray(item) ? withClose(item) : item;
  });
}
