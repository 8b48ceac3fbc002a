import { fstatSync } from 'node:fs';
import type { Socket } from 'node:net';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { now } from '../../base/clock.js';
import { descriptorOf } from '../../node-internals/sockets.js';
import { readKernelTable } from './kernel-table.js';

// A row has its number, both addresses, the state, the bytes to send and to read, four other fields, and the inode.
// All of these but the first and the last are in hex.
const QUEUES_AND_INODE = /^ *\d+: \S+ \S+ \w+ (\S+)(?: +\S+){4} +(\d+)/gm;
const ADDRESSES_TO_QUEUES = / *\d+: (\S+) (\S+) (\w+) (\w+):(\w+)/y;
const EMPTY_QUEUES = '00000000:00000000';

/** A server on `::` has an IPv4 client under this prefix, in the machine's byte order. */
const IPV4_PREFIX = /^0{16}(?:FFFF0000|0000FFFF)/;

/** ESTABLISHED and CLOSE_WAIT. In the later states of a connection its FIN has been queued, and counts as a byte. */
const STATES_BEFORE_FIN = ['01', '08'];

/** The inode of a socket that its process has closed, and that the kernel is still sending from. */
const CLOSED = 0;

/** A peer on this machine is not waited for to read this little. It stays in its kernel, and may be only a goodbye. */
const FEW_BYTES = 4096;

/** Readings that take less than this follow each other with no rest. */
const QUICK_READING = 10;
const LONGEST_REST = 1000;

interface Row {
  readonly local: string;
  readonly remote: string;
  /** Bytes that the peer's kernel has not acknowledged. */
  readonly unacknowledged: number;
  /** Bytes that have arrived and that the socket's process has not read. */
  readonly unread: number;
  readonly hasSentFin: boolean;
}

/** One reading of the kernel's TCP sockets. */
class KernelQueues {
  readonly #text: string;
  /** Where each open socket's row begins. Most rows are never needed, and a large server has thousands. */
  readonly #rowsByInode = new Map<number, number>();
  /** Only the sockets that have something in a queue. */
  readonly #filledByAddresses = new Map<string, Row>();
  readonly #closed: Row[] = [];

  constructor(text: string) {
    this.#text = text;
    for (const { 1: queues, 2: digits, index } of text.matchAll(QUEUES_AND_INODE)) {
      const inode = Number(digits);
      if (inode !== CLOSED) this.#rowsByInode.set(inode, index);
      if (queues === EMPTY_QUEUES) continue;
      const row = this.#rowAt(index);
      if (inode === CLOSED) this.#closed.push(row);
      else this.#filledByAddresses.set(`${row.local} ${row.remote}`, row);
    }
  }

  get showsQueue(): boolean {
    return this.#filledByAddresses.size > 0 || this.#closed.length > 0;
  }

  /**
   * How many of the bytes written to `socket` the peer has yet to get, or undefined if the socket is not listed.
   * A peer on this machine, such as a sidecar proxy, is listed too, and then it must also have read nearly all.
   */
  bytesInTransit(socket: Socket): number | undefined {
    const descriptor = descriptorOf(socket);
    const index = descriptor === undefined ? undefined : this.#rowsByInode.get(fstatSync(descriptor).ino);
    if (index === undefined) return undefined;
    const own = this.#rowAt(index);
    const unread = this.#filledByAddresses.get(`${own.remote} ${own.local}`)?.unread ?? 0;
    const unacknowledged = Math.max(0, own.unacknowledged - (own.hasSentFin ? 1 : 0));
    return unread > FEW_BYTES ? unacknowledged + unread : unacknowledged;
  }

  /** The sockets that have been closed with more than `bytes` still to send, each as its `portPair`. */
  closedWithMoreThan(bytes: number): number[] {
    return this.#closed
      .filter((row) => row.unacknowledged > bytes)
      .map((row) => portPair(portOf(row.local), portOf(row.remote)));
  }

  #rowAt(index: number): Row {
    ADDRESSES_TO_QUEUES.lastIndex = index;
    const [, local = '', remote = '', state = '', toSend = '', toRead = ''] =
      ADDRESSES_TO_QUEUES.exec(this.#text) ?? [];
    return {
      local: local.replace(IPV4_PREFIX, ''),
      remote: remote.replace(IPV4_PREFIX, ''),
      unacknowledged: parseInt(toSend, 16),
      unread: parseInt(toRead, 16),
      hasSentFin: !STATES_BEFORE_FIN.includes(state),
    };
  }
}

/** A connection's two ports as one number. */
export function portPair(localPort: number, remotePort: number): number {
  return localPort * 0x10000 + remotePort;
}

function portOf(address: string): number {
  return parseInt(address.slice(-4), 16);
}

let latestReading: Promise<unknown> = Promise.resolve();
let nextReading: Promise<KernelQueues | undefined> | undefined;
let latest = { endedAt: 0, duration: 0 };
/** The table is trusted only once it has shown a byte in a queue. */
let isTrusted = false;

/**
 * Gives a reading that begins after this call, or undefined where the kernel cannot be asked. Thousands of connections ask
 * at once, so they share one.
 */
export function readKernelQueues(): Promise<KernelQueues | undefined> {
  nextReading ??= latestReading.then(rest).then(() => {
    const reading = read();
    latestReading = reading;
    nextReading = undefined;
    return reading;
  });
  return nextReading;
}

/** With very many sockets a reading is slow. Resting for as long as it took keeps readings from using a whole core. */
function rest(): Promise<void> {
  // A test's clock may have been set back.
  const ms = latest.duration - Math.max(0, now() - latest.endedAt);
  return ms > QUICK_READING ? setTimeout(Math.min(ms, LONGEST_REST)) : setImmediate();
}

async function read(): Promise<KernelQueues | undefined> {
  const start = now();
  const text = await readKernelTable({ isOnTrial: !isTrusted });
  const queues = text === undefined ? undefined : new KernelQueues(text);
  latest = { endedAt: now(), duration: now() - start };
  if (queues?.showsQueue) isTrusted = true;
  return isTrusted ? queues : undefined;
}
