import type { Socket } from 'node:net';
import { now } from '../../base/clock.js';
import { runtime } from '../../base/runtime.js';
import { turns } from '../../base/turns.js';
import { seam } from '../../context/seam.js';
import type { Context } from '../../context/types.js';
import { hasHandle } from '../../node-internals/sockets.js';
import { presume } from '../../work/presumed.js';
import { readKernelQueues } from './kernel-queues.js';

/** In bytes a millisecond. Bytes that are out of sight are taken to travel at least this fast. */
const SLOWEST_LINK = 100;

/** TCP sends about this much without waiting for the peer, so a smaller answer has left by the time of a close. */
export const FIRST_FLIGHT = 14_000;

/** About what a proxy keeps in its own buffers, and what a Unix socket holds. */
const BUFFERED_BYTES = 128 * 1024;

/** A peer that has every answer and never closes delays a stop by at most this much silence. */
export const LONGEST_SILENCE = 5000;

/** No path holds more than would take this long to cross the slowest link. */
const LONGEST_BACKLOG = 60_000;

/**
 * 'in transit': the kernel shows that the peer has yet to get some of them.
 * 'out of sight': the kernel has none or cannot be asked, but a proxy or the peer may still be working through them.
 * 'unconfirmed': the kernel cannot be asked and the wait is over, although a slow link would still be carrying them.
 */
export type Whereabouts = 'in transit' | 'out of sight' | 'unconfirmed' | 'delivered';

/**
 * Where the answers are that were handed to the kernel for one connection. Closing too early loses them: whatever the
 * peer sends next draws a reset, and a container's exit discards what its kernel has not sent.
 */
export class Delivery {
  /** The flow-control window of an HTTP/2 peer, which writes again at least once for each window that it reads. */
  window = 0;
  /** What the protocol reads and writes: the accepted socket, or the TLS socket on top of it. */
  stream: Socket;
  /** When the slowest link would have carried all the answers that have been noted, and when the latest were. */
  dueAt = 0;
  answeredAt = 0;
  readonly #socket: Socket;
  /** How many of the bytes written are answers. Those after them only say goodbye, which a dead peer never takes. */
  #answersEnd = Infinity;
  #bytesCounted = 0;
  /** What `dueAt` would be for the latest answers alone. */
  #latestDueAt = 0;
  #mayBeHalfClosed = false;
  #isLookDue = false;
  /** In both directions, as of `#lastActiveAt`. */
  #traffic = 0;
  #lastActiveAt = 0;
  #hasBeenSlow = false;
  /** As of the latest reading of the kernel. */
  #bytesInTransit = 0;
  #early: { answerBytes: number; bytesInTransit: Promise<number | undefined> } | undefined;

  /** `socket` is the accepted one, so that bytes are counted as the kernel counts them. */
  constructor(socket: Socket) {
    this.#socket = socket;
    this.stream = socket;
  }

  get answerBytes(): number {
    // Deno counts nothing below TLS, and a duplex stream that is no socket does not count its bytes at all.
    const counter: Partial<Socket> = runtime() === 'Deno' ? this.stream : this.#socket;
    return Math.min(counter.bytesWritten ?? 0, this.#answersEnd);
  }

  /** Whether the peer has reset the connection, or closed it since its latest answer. Then it wants no more. */
  get hasPeerLeft(): boolean {
    return Boolean(this.stream.errored) || (this.stream.readableEnded && !this.#mayBeHalfClosed);
  }

  /** Whatever is written from now on is no answer. */
  endAnswers(): void {
    this.#answersEnd = this.answerBytes;
  }

  resumeAnswers(): void {
    this.#answersEnd = Infinity;
  }

  /** Call when the kernel has taken an answer. Bytes that were not noted then are taken to be new when a stop finds them. */
  noteAnswers(): void {
    const { answerBytes } = this;
    if (answerBytes <= this.#bytesCounted) return;
    const time = now();
    const crossing = (answerBytes - this.#bytesCounted) / SLOWEST_LINK;
    this.dueAt = Math.min(Math.max(this.dueAt, time) + crossing, time + LONGEST_BACKLOG);
    this.#latestDueAt = time + crossing;
    this.answeredAt = time;
    this.#bytesCounted = answerBytes;
    if (this.dueAt - time > FIRST_FLIGHT / SLOWEST_LINK) this.#lookForHalfClose();
  }

  /** A peer that ends its side with its request is still reading. That end may be read just after the answer is written. */
  #lookForHalfClose(): void {
    this.#mayBeHalfClosed = true;
    if (this.#isLookDue) return;
    this.#isLookDue = true;
    void turns(2).then(() => {
      this.#isLookDue = false;
      this.#mayBeHalfClosed = this.stream.readableEnded;
    });
  }

  /**
   * A peer that waits for each answer has asked for another. The latest still counts, in case this is the first time that
   * it has not waited.
   */
  noteReceipt(): void {
    this.dueAt = Math.min(this.dueAt, this.#latestDueAt);
  }

  /** Like `noteAnswers`, and if anything has been written or heard since the last call, the peer's silence begins anew. */
  noteTraffic(): void {
    this.noteAnswers();
    const traffic = this.answerBytes + this.#socket.bytesRead;
    if (traffic !== this.#traffic) this.#lastActiveAt = now();
    this.#traffic = traffic;
  }

  /** For an idle connection. If the kernel already has nothing of it now, the next `locate` need not ask again. */
  askEarly(): void {
    this.#early = { answerBytes: this.answerBytes, bytesInTransit: this.#askKernel() };
  }

  async locate(): Promise<Whereabouts> {
    const socket = this.#socket;
    if (!hasHandle(socket)) return 'delivered';
    this.noteTraffic();
    // A Unix socket has no port. It writes straight into its peer's queue, which cannot be seen.
    if (socket.localPort === undefined) return this.#estimate(BUFFERED_BYTES);

    const { bytesWritten } = socket;
    const goodbye = bytesWritten - this.answerBytes;
    const early = this.#early;
    this.#early = undefined;
    const wasEmpty = early?.answerBytes === this.answerBytes && (await early.bytesInTransit) === 0;
    const inTransit = wasEmpty ? 0 : await this.#askKernel();
    if (socket.bytesWritten !== bytesWritten) return 'in transit';
    if (inTransit === undefined) {
      const whereabouts = this.#estimate(Infinity);
      return whereabouts === 'delivered' && now() < this.dueAt ? 'unconfirmed' : whereabouts;
    }

    // The peer gets a whole linger after the last byte, in which it may close or bring another request.
    const before = this.#bytesInTransit;
    this.#bytesInTransit = Math.max(0, inTransit - goodbye);
    if (before === 0 && this.#bytesInTransit === 0) return this.#estimate(this.#hasBeenSlow ? BUFFERED_BYTES : 0);
    this.#noteSlowness();
    return 'in transit';
  }

  async #askKernel(): Promise<number | undefined> {
    return (await readKernelQueues())?.bytesInTransit(this.#socket);
  }

  /** A path that is slow here may be as slow beyond a proxy, which then has a buffer of the answer still to pass on. */
  #noteSlowness(): void {
    this.#hasBeenSlow = true;
    this.#lastActiveAt = now();
    // A child process that shares the socket writes bytes that only the kernel counts.
    const buffered = Math.min(Math.max(this.answerBytes, this.#bytesInTransit), BUFFERED_BYTES);
    this.dueAt = Math.max(this.dueAt, now() + buffered / SLOWEST_LINK);
  }

  /** Nothing tells a peer behind a slow proxy from one that has everything and stays open, except time. */
  #estimate(unseenBytes: number): Whereabouts {
    const silence = Math.min(Math.max(unseenBytes, this.window) / SLOWEST_LINK, LONGEST_SILENCE);
    return now() < Math.min(this.dueAt, this.#lastActiveAt + silence) ? 'out of sight' : 'delivered';
  }
}

/** Until `dueAt`, the last line of a stop has `name` as possibly unfinished. `ctx` is at or below the server's. */
export function nameAsUnconfirmed(ctx: Context, name: string, dueAt: number): void {
  // The server's own group would have it listed among the handlers.
  const group = seam(ctx).surroundings?.().group.outer;
  presume(ctx, name, { limit: 0, group, isOver: () => now() >= dueAt });
}
