import { errorMonitor } from 'node:events';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { setImmediate } from 'node:timers';
import { Timer } from '../base/clock.js';
import { patch } from '../base/patch.js';
import type { Context } from '../context/types.js';
import { hasHandle, mayHideTls, onHandleClosed, queuedBytes } from '../node-internals/sockets.js';
import { beginNamed } from '../work/begin.js';
import type { Entry } from '../work/group.js';
import { Delivery, nameAsUnconfirmed } from './delivery/delivery.js';
import { portPair } from './delivery/kernel-queues.js';

/** After this much silence on a connection that was ended here, the kernel checks that its peer still exists. */
const PROBE_PEER_AFTER = 60_000;

/** The protocol that is spoken on a connection, once any TLS handshake is over. */
export interface Occupant {
  /** Whether it has work in flight. */
  isBusy(): boolean;
  /** For a protocol that also writes what no peer waits for: whether it has written anything else. */
  hasAnswered?(): boolean;
  onDrain?(): void;
  /** A linger has found it idle, and the connection stays only for answers that may be on their way. */
  onIdle?(): void;
}

/** One accepted socket, from before any TLS handshake until it closes or leaves the process. */
export class Connection {
  occupant: Occupant | undefined;
  /** What a protocol has to do before its socket is destroyed. */
  beforeCut: (() => Promise<void>) | undefined;
  readonly delivery: Delivery;
  /** Undefined unless it is TCP. It is read at the start, since a closed socket no longer knows its ports. */
  readonly portPair: number | undefined;
  readonly #accepted: Socket;
  readonly #hadHandle: boolean;
  readonly #ctx: Context;
  readonly #linger: number;
  readonly #goneListeners: (() => void)[] = [];
  #socket: Socket;
  #isGone: boolean;
  #isCut = false;
  #timer: Timer | undefined;
  #bytesHeard = 0;
  /** Names the wait for a slow peer in snapshots, and so in the report of a stop that cuts it. */
  #inTransit: Entry | undefined;

  constructor(ctx: Context, socket: Socket, linger: number) {
    this.#socket = socket;
    this.#accepted = socket;
    this.#hadHandle = hasHandle(socket);
    this.#ctx = ctx;
    this.#linger = linger;
    this.#isGone = socket.destroyed;
    this.delivery = new Delivery(socket);
    const { localPort, remotePort } = socket;
    this.portPair = localPort && remotePort ? portPair(localPort, remotePort) : undefined;

    const leave = (): void => this.#leave();
    socket.once('close', leave);
    onHandleClosed(socket, leave);
    // Unlike a socket, a plain stream never emits 'close' after an 'error' that nobody listens for.
    const stream: Duplex = socket;
    if (!(stream instanceof Socket)) stream.on(errorMonitor, () => stream.destroyed && leave());
  }

  /** What the protocol reads and writes: the accepted socket, or the TLS socket on top of it. */
  get socket(): Socket {
    return this.#socket;
  }

  get isGone(): boolean {
    return this.#isGone;
  }

  /** Whether it has been sent to a child process, which takes its handle and leaves it undestroyed. */
  get isHandedOver(): boolean {
    return this.#hadHandle && !hasHandle(this.#accepted) && !this.#accepted.destroyed;
  }

  /** Once it is gone: whether someone else closed it after a whole answer, of which the kernel may still have some. */
  get wasClosedAfterAnswer(): boolean {
    if (this.#isCut || !this.occupant || !this.#hasAnswered()) return false;
    return this.#socket.writableFinished || !this.occupant.isBusy();
  }

  /** Tells of a TLS socket on top of the accepted one. */
  secureWith(socket: Socket): void {
    if (socket === this.#socket) return;
    this.#socket = socket;
    this.delivery.stream = socket;
    // At its end TLS writes an alert, which a peer that has its whole answer has no need to read.
    patch(socket, '_final', (final, args) => {
      this.endAnswers();
      return final(...args);
    });
  }

  /** For a protocol that is unknown here, and so cannot say when it has answered. */
  takeWritesForAnswers(): void {
    if (!(this.#socket instanceof Socket)) return;
    // Node's count of bytes throws if it is read while a stream empties its buffer.
    const note = (): void => this.delivery.noteAnswers();
    for (const method of ['_write', '_writev']) {
      patch(this.#socket, method, (write, args) => {
        const onWritten = args.pop() as (error?: unknown) => void;
        return write(...args, (error?: unknown) => {
          process.nextTick(note);
          onWritten(error);
        });
      });
    }
  }

  /** Calls `listener` once, when the socket has closed or left the process; at once if it has already. */
  whenGone(listener: () => void): void {
    if (this.#isGone) listener();
    else this.#goneListeners.push(listener);
  }

  /** Whether bytes have arrived since the last time of asking, or since the linger began. */
  hasHeardPeer(): boolean {
    const before = this.#bytesHeard;
    this.#bytesHeard = this.#accepted.bytesRead;
    return this.#bytesHeard !== before;
  }

  drain(): void {
    this.occupant?.onDrain?.();
    this.closeWhenQuiet();
  }

  /** Call after `drain`, to have the kernel read while the linger runs and not after it. */
  askKernelEarly(): void {
    if (this.portPair && this.#hasAnswered() && !this.#isInUse()) this.delivery.askEarly();
  }

  /** Starts the linger afresh. The socket is closed after the first one that finds it idle and its answers delivered. */
  closeWhenQuiet(): void {
    this.#timer?.clear();
    if (this.#isGone) return;
    if (this.#accepted.destroyed) return this.#leaveSoon();
    this.hasHeardPeer();
    // After a blocked event loop timers run before sockets are read, so leave a turn for what has arrived.
    const timer: Timer = new Timer(this.#linger, () => setImmediate(() => void this.#afterLinger(timer)));
    this.#timer = timer;
  }

  /** Says that whatever is written from now on is only a goodbye. While answers are still queued, all bytes count. */
  endAnswers(): void {
    if (this.#isFlushed()) this.delivery.endAnswers();
  }

  /**
   * Flushes, says that nothing more will come, and lets the peer close first. Closing with input still unread
   * would reset the connection, and take the end of the answer with it. Until a drain, the peer may take any time.
   */
  end(): void {
    const closeIfDraining = (): void => {
      if (this.#ctx.draining) this.closeWhenQuiet();
    };
    this.#socket.end(closeIfDraining);
    closeIfDraining();
    if (!this.#ctx.draining && this.portPair) this.#accepted.setKeepAlive(true, PROBE_PEER_AFTER);
  }

  cut(): void {
    if (this.#isCut) return;
    this.#isCut = true;
    if (this.beforeCut) void this.beforeCut().then(() => this.#destroy());
    else this.#destroy();
  }

  async #afterLinger(timer: Timer): Promise<void> {
    if (this.#timer !== timer) return;
    if (this.#isInUse()) return this.closeWhenQuiet();
    const whereabouts = this.#hasAnswered() ? await this.delivery.locate() : 'delivered';
    // Asking the kernel takes some turns, in which the peer may have closed or brought more work.
    if (this.#timer !== timer) return;
    if (this.#isInUse()) return this.closeWhenQuiet();
    if (whereabouts === 'delivered') return this.cut();

    const name = `answer on its way to ${this.#accepted.remoteAddress ?? 'a peer'}`;
    if (whereabouts === 'unconfirmed') {
      nameAsUnconfirmed(this.#ctx, name, this.delivery.dueAt);
      return this.cut();
    }
    this.#inTransit ??= beginNamed(this.#ctx, 'chore', name).entry;
    if (whereabouts === 'out of sight') this.occupant?.onIdle?.();
    this.closeWhenQuiet();
  }

  /** A handshake is no answer. Without TLS the count proves nothing, since a child process may write to the socket. */
  #hasAnswered(): boolean {
    if (!this.occupant) return false;
    return this.occupant.hasAnswered?.() ?? (this.#socket === this.#accepted || this.#socket.bytesWritten > 0);
  }

  /** Until a protocol takes over, a handshake that makes progress is what needs the connection. */
  #isInUse(): boolean {
    const isBusy = this.occupant ? this.occupant.isBusy() : this.hasHeardPeer() || mayHideTls();
    return isBusy || !this.#isFlushed();
  }

  #isFlushed(): boolean {
    return !(this.#socket.writableLength > 0 || queuedBytes(this.#accepted) > 0);
  }

  #destroy(): void {
    // The server has stopped counting a socket that was handed over, and destroying it would count it out again.
    if (!this.isHandedOver) this.#socket.destroy();
    this.#leaveSoon();
  }

  /** For a stream that emits no 'close', or whose listeners have been removed. Any other closes within two turns. */
  #leaveSoon(): void {
    setImmediate(() => setImmediate(() => this.#leave()));
  }

  #leave(): void {
    if (this.#isGone) return;
    this.#isGone = true;
    this.#timer?.clear();
    this.#timer = undefined;
    this.#inTransit?.end();
    for (const listener of this.#goneListeners) listener();
  }
}
