import { EventEmitter, once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { LOOPBACK } from '../sockets.js';
import { cert } from '../tls.js';

/**
 * A client's socket, which sends only when flushed and so batches what was queued. While it is paused it leaves its
 * input in the kernel. It emits 'data', and 'change' after data and at the end.
 */
export class Link extends EventEmitter {
  hasEnded = false;
  hasSent = false;
  #socket;
  #batch = [];

  static async open(port, { alpn, staysOpen = false } = {}) {
    const link = new Link();
    const onread = {
      buffer: Buffer.alloc(65_536),
      callback(length, buffer) {
        link.emit('data', Buffer.from(buffer.subarray(0, length)));
        link.emit('change');
      },
    };
    const options = { ...LOOPBACK, port, allowHalfOpen: staysOpen, noDelay: true, onread };
    const secure = { ca: cert, servername: 'localhost', ALPNProtocols: [alpn] };
    link.#socket = alpn ? tls.connect({ ...options, ...secure }) : net.connect(options);
    const onEnd = () => {
      link.hasEnded = true;
      link.emit('change');
    };
    link.#socket.on('error', onEnd).on('end', onEnd).on('close', onEnd);
    link.#socket.once(alpn ? 'secureConnect' : 'connect', () => link.emit('change'));
    await once(link, 'change');
    return link;
  }

  queue(bytes) {
    this.#batch.push(Buffer.from(bytes));
  }

  flush() {
    if (this.#batch.length > 0) this.send(Buffer.concat(this.#batch.splice(0)));
  }

  /** Writes at once, ahead of the batch. */
  send(bytes) {
    this.hasSent = true;
    if (this.#socket.writable) this.#socket.write(bytes);
  }

  pause() {
    this.#socket.pause();
  }

  resume() {
    this.#socket.resume();
  }

  halfClose() {
    this.flush();
    this.#socket.end();
  }

  destroy() {
    this.#socket.destroy();
  }

  /** Resolves when `condition` holds or the server has ended the connection. */
  async until(condition = () => false) {
    while (!this.hasEnded && !condition()) await once(this, 'change');
  }
}
