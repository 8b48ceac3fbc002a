// What is open in the process, in words.

import { Server, Socket } from 'node:net';
import { isObject } from '../../base/arguments.js';
import { carriesHttpCall } from '../../node-internals/http-calls.js';
import { activeHandles } from '../../node-internals/process.js';

const WORDS: Record<string, string> = {
  FSWatcher: 'a file watcher',
  FSEvent: 'a file watcher',
  StatWatcher: 'a file watcher',
  Pipe: 'a channel to another process',
  MessagePort: 'a worker thread or message port',
};

/** One text for each thing that keeps the process alive. */
export function describeHolders(): string[] {
  const resources = process.getActiveResourcesInfo();
  return [
    ...resources.filter((type) => type === 'Timeout').map(() => 'a timer or interval'),
    ...resources.filter((type) => type.includes('Req')).map((type) => `an operation of Node's (${type})`),
    ...activeHandles().flatMap((handle) => describeHandle(handle) ?? []),
  ];
}

function describeHandle(handle: unknown): string | undefined {
  if (handle instanceof Server) return `a server on ${addressOf(handle)}`;
  if (handle instanceof Socket) return describeSocket(handle);
  if (!isObject(handle)) return undefined;
  if (typeof handle.spawnfile === 'string') return `the child process ${handle.spawnfile}`;
  const type = handle.constructor.name;
  return WORDS[type] ?? `a handle of Node's (${type})`;
}

function describeSocket(socket: Socket & { fd?: number; server?: unknown }): string | undefined {
  // A standard stream holds the process only while it is being read.
  if (socket.fd === 0) return socket.readableFlowing ? 'stdin' : undefined;
  if (socket.fd === 1 || socket.fd === 2) return undefined;
  if (socket.remoteAddress === undefined) return 'a pipe or Unix socket';
  if (socket.server) return `a connection from ${socket.remoteAddress}`;
  return `a connection to ${socket.remoteAddress} port ${socket.remotePort}`;
}

/** Such as that of an email which nobody awaits. A stop does not wait for one, since a long poll looks the same. */
export function describeHttpCalls(): string[] {
  const sockets = activeHandles().filter((handle) => handle instanceof Socket && !handle.destroyed) as Socket[];
  return sockets.filter(carriesHttpCall).map(({ remoteAddress, remotePort }) => {
    return remoteAddress === undefined ? 'an HTTP call' : `an HTTP call to ${remoteAddress} port ${remotePort}`;
  });
}

export function addressOf(server: Server): string {
  const address = server.address() ?? 'an inherited socket';
  return typeof address === 'string' ? address : `${address.address} port ${address.port}`;
}
