import type { Socket } from 'node:net';
import { setImmediate } from 'node:timers';
import { Timer } from '../context/clock.js';

/** One accepted socket, from before any TLS handshake until it closes. */
export class Connection {
  /** What the protocol reads and writes: the accepted socket, or the TLS socket on top of it. */
  socket: Socket;
  /** Whether the protocol still needs it. Until one takes over, a handshake that makes progress does. */
  isBusy = (): boolean => this.hasHeardPeer();
  onDrain: (() => void) | undefined;
  readonly #accepted: Socket;
  readonly #linger: number;
  #timer: Timer | undefined;
  #bytesHeard = 0;

  constructor(socket: Socket, linger: number) {
    this.socket = this.#accepted = socket;
    this.#linger = linger;
  }

  /** Whether bytes have arrived since the last time of asking, or since the linger began. */
  hasHeardPeer(): boolean {
    const before = this.#bytesHeard;
    this.#bytesHeard = this.#accepted.bytesRead;
    return this.#bytesHeard !== before;
  }

  /** Starts the linger afresh. The socket is closed at the end of the first one that finds it flushed and not busy. */
  closeWhenQuiet(): void {
    this.#timer?.clear();
    if (this.#accepted.destroyed) return;
    this.hasHeardPeer();
    const decide = (): void => {
      if (this.#timer !== timer) return;
      if (this.isBusy() || this.socket.writableLength > 0 || queuedBytes(this.#accepted) > 0) this.closeWhenQuiet();
      else this.cut();
    };
    // After a blocked event loop timers run before sockets are read, so leave a turn for what has arrived.
    const timer = (this.#timer = new Timer(this.#linger, () => setImmediate(decide)));
  }

  /**
   * Flushes, says that nothing more will come, and lets the peer close first. Closing with input still unread
   * would reset the connection, and take the end of the answer with it.
   */
  end(): void {
    this.socket.end(() => this.closeWhenQuiet());
    this.closeWhenQuiet();
  }

  cut(): void {
    this.socket.destroy();
  }

  /** Call when the socket has closed. */
  release(): void {
    this.#timer?.clear();
  }
}

/** TLS and HTTP/2 write straight to the socket's handle, where `writableLength` does not see it. */
function queuedBytes(socket: Socket): number {
  return (socket as { _handle?: { writeQueueSize?: number } | null })._handle?.writeQueueSize ?? 0;
}

/** Nothing public leads from a TLS socket to the one that was accepted; on a Unix socket, not even an address. */
export function acceptedSocket(socket: Socket): Socket {
  return (socket as { _parent?: Socket | null })._parent ?? socket;
}
