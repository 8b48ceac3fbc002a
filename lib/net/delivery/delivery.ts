import type { Socket } from 'node:net';
import { now } from '../../base/clock.js';
import { hasHandle } from '../../node-internals/sockets.js';
import { readKernelQueues } from './kernel-queues.js';

/** In bytes a millisecond. Bytes that are out of sight are taken to travel at least this fast. */
const SLOWEST_LINK = 100;

/** About what a proxy keeps in its own buffers, and what a Unix socket holds. */
const BUFFERED_BYTES = 128 * 1024;

/** A peer that has every answer and never closes delays a stop by at most this much silence. */
export const LONGEST_SILENCE = 5000;

/** No path holds more than would take this long to cross the slowest link. */
const LONGEST_BACKLOG = 60_000;

/**
 * 'in transit': the kernel shows that the peer has yet to get some of them.
 * 'out of sight': the kernel has none or cannot be asked, but a proxy or the peer may still be working through them.
 */
export type Whereabouts = 'in transit' | 'out of sight' | 'delivered';

/**
 * Where the answers are that were handed to the kernel for one connection. Closing too early loses them: whatever the
 * peer sends next draws a reset, and a container's exit discards what its kernel has not sent.
 */
export class Delivery {
  /** The flow-control window of an HTTP/2 peer, which writes again at least once for each window that it reads. */
  window = 0;
  readonly #socket: Socket;
  /** How many of the bytes written are answers. Those after them only say goodbye, which a dead peer never takes. */
  #answersEnd = Infinity;
  #bytesCounted = 0;
  #bytesHeard = 0;
  /** When the slowest link would have carried all that has been counted. */
  #dueAt = 0;
  #lastActiveAt = 0;
  #hasBeenSlow = false;
  /** As of the latest reading of the kernel. */
  #bytesInTransit = 0;
  #lastProgressAt = 0;

  /** `socket` is the accepted one, so that bytes are counted as the kernel counts them. */
  constructor(socket: Socket) {
    this.#socket = socket;
  }

  get answerBytes(): number {
    // A duplex stream that is no socket does not count its bytes.
    return Math.min((this.#socket as Partial<Socket>).bytesWritten ?? 0, this.#answersEnd);
  }

  /** Whether the kernel has long shown the same bytes in transit. */
  get hasStalled(): boolean {
    return this.#bytesInTransit > 0 && now() - this.#lastProgressAt > LONGEST_SILENCE;
  }

  /** Whatever is written from now on is no answer. */
  endAnswers(): void {
    this.#answersEnd = this.answerBytes;
  }

  resumeAnswers(): void {
    this.#answersEnd = Infinity;
  }

  /** Notes the time of what has been written and heard since the last call. Unnoted bytes are taken to be new. */
  noteTraffic(): void {
    const time = now();
    const { answerBytes } = this;
    const { bytesRead } = this.#socket;
    if (answerBytes !== this.#bytesCounted || bytesRead !== this.#bytesHeard) this.#lastActiveAt = time;
    const crossing = (answerBytes - this.#bytesCounted) / SLOWEST_LINK;
    this.#dueAt = Math.min(Math.max(this.#dueAt, time) + crossing, time + LONGEST_BACKLOG);
    this.#bytesCounted = answerBytes;
    this.#bytesHeard = bytesRead;
  }

  async locate(): Promise<Whereabouts> {
    const socket = this.#socket;
    if (!hasHandle(socket)) return 'delivered';
    this.noteTraffic();
    // A Unix socket has no port. It writes straight into its peer's queue, which cannot be seen.
    if (socket.localPort === undefined) return this.#estimate(BUFFERED_BYTES);

    const { bytesWritten } = socket;
    const goodbye = bytesWritten - this.answerBytes;
    const inTransit = (await readKernelQueues()).bytesInTransit(socket);
    if (socket.bytesWritten !== bytesWritten) return 'in transit';
    if (inTransit === undefined) return this.#estimate(Infinity);

    // The peer gets a whole linger after the last byte, in which it may close or bring another request.
    const before = this.#bytesInTransit;
    this.#bytesInTransit = Math.max(0, inTransit - goodbye);
    if (before === 0 && this.#bytesInTransit === 0) return this.#estimate(this.#hasBeenSlow ? BUFFERED_BYTES : 0);
    if (before !== this.#bytesInTransit) this.#lastProgressAt = now();
    this.#noteSlowness();
    return 'in transit';
  }

  /** A path that is slow here may be as slow beyond a proxy, which then has a buffer of the answer still to pass on. */
  #noteSlowness(): void {
    this.#hasBeenSlow = true;
    this.#lastActiveAt = now();
    // A child process that shares the socket writes bytes that only the kernel counts.
    const buffered = Math.min(Math.max(this.answerBytes, this.#bytesInTransit), BUFFERED_BYTES);
    this.#dueAt = Math.max(this.#dueAt, now() + buffered / SLOWEST_LINK);
  }

  /** Nothing tells a peer behind a slow proxy from one that has everything and stays open, except time. */
  #estimate(unseenBytes: number): Whereabouts {
    const silence = Math.min(Math.max(unseenBytes, this.window) / SLOWEST_LINK, LONGEST_SILENCE);
    return now() < Math.min(this.#dueAt, this.#lastActiveAt + silence) ? 'out of sight' : 'delivered';
  }
}
