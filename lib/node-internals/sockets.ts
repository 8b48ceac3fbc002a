// A connection may also be any duplex stream that a program hands to its server. Such a stream has none of these fields,
// and draws no warning.
import { Socket } from 'node:net';
import { patch } from '../base/patch.js';
import { runtime } from '../base/runtime.js';
import { hasField } from './probe.js';

interface Handle {
  readonly fd?: number;
  readonly writeQueueSize?: number;
  /** On a TLS socket's handle. `stream` is there if Node had to wrap a plain duplex stream. */
  readonly _parentWrap?: { readonly stream?: Socket };
  setBlocking?(isBlocking: boolean): void;
}

interface Internals {
  readonly _handle?: Handle | null;
  readonly _parent?: Socket | null;
}

const ESTIMATED = 'a stop estimates when an answer has been delivered';
const UNKNOWN_SOCKETS_STAY = 'a stop waits for a quiet socket that may be carrying TLS';

let hasLostSightOfTls = false;

/** The socket that was accepted, under any layers of TLS. On a Unix socket, not even an address leads to it. */
export function acceptedSocket(socket: Socket): Socket {
  const { _parent, _handle } = socket as Internals;
  const below = _parent ?? _handle?._parentWrap?.stream;
  if (below) return acceptedSocket(below);
  // Bun accepts a TLS socket as it is, with nothing below.
  if ('getPeerFinished' in socket && _handle && runtime() !== 'Bun') {
    const isKnown =
      hasField(socket, '_parent', UNKNOWN_SOCKETS_STAY) && hasField(_handle, '_parentWrap', UNKNOWN_SOCKETS_STAY);
    hasLostSightOfTls ||= !isKnown;
  }
  return socket;
}

/** Whether an accepted socket on which no protocol has been seen may be carrying one all the same. */
export function mayHideTls(): boolean {
  return hasLostSightOfTls;
}

/** TLS and HTTP/2 write straight to the socket's handle, where `writableLength` does not see it. */
export function queuedBytes(socket: Socket): number {
  const handle = (socket as Internals)._handle;
  // Only a handle of the kernel's has a queue.
  if (!handle || !('fd' in handle)) return 0;
  return hasField(handle, 'writeQueueSize', "a stop relies on the kernel's count of unsent bytes")
    ? handle.writeQueueSize!
    : 0;
}

/** Undefined for a socket that is closed, and for one that has no descriptor, as on Windows. */
export function descriptorOf(socket: Socket): number | undefined {
  const handle = (socket as Internals)._handle;
  const fd = handle && hasField(handle, 'fd', ESTIMATED) ? handle.fd : undefined;
  return fd !== undefined && fd >= 0 ? fd : undefined;
}

/** False for a socket that is closed, or that has been sent to a child process. */
export function hasHandle(socket: Socket): boolean {
  if (!(socket instanceof Socket)) return false;
  return hasField(socket, '_handle', ESTIMATED) ? Boolean((socket as Internals)._handle) : !socket.destroyed;
}

/**
 * Calls `listener` when this process has closed its descriptor of the socket. A socket that is sent to a child process
 * emits no 'close', and a proxy that takes a socket over often removes all of its listeners.
 */
export function onHandleClosed(socket: Socket, listener: () => void): void {
  const handle = (socket as Internals)._handle;
  if (!handle) return;
  patch(handle, 'close', (close, [onClosed]: [(() => void)?]) => {
    close(() => {
      try {
        onClosed?.();
      } finally {
        listener();
      }
    });
  });
}

/** For a standard stream. One that is a file has no handle, and always blocks. */
export function makeBlocking(stream: object): void {
  if (!(stream instanceof Socket) || !hasField(stream, '_handle', 'a pipe may stay non-blocking after `reraise`'))
    return;
  (stream as Internals)._handle?.setBlocking?.(true);
}
