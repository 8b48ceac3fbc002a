// Node's diagnostics channels tell of outgoing calls too, but a subscriber would cost every call something, for a fact
// that is needed once. Most sockets have neither of these fields, so a missing one cannot be told and draws no warning.

import type { Socket } from 'node:net';
import { isObject } from '../base/arguments.js';
import { fieldOf } from '../base/failures.js';

/** Pass only a socket that keeps the process alive. Both clients `unref()` one that waits in their pool. */
export function carriesHttpCall(socket: Socket): boolean {
  const { _httpMessage: message } = socket as { _httpMessage?: unknown };
  // On a server's socket this is the response, which has no path. An answer that has arrived whole may stay unread.
  if (isObject(message)) return typeof message.path === 'string' && fieldOf(message.res, 'complete') !== true;
  // undici, and so `fetch`, keeps its client on the socket until an upgrade hands that over.
  const client = Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'client');
  return client !== undefined && isObject(Reflect.get(socket, client));
}
