// Node cannot ask the kernel how much of what it wrote has arrived. Linux lists that for every TCP socket in two files.
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import type { Socket } from 'node:net';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { now } from '../../base/clock.js';
import { descriptorOf } from '../../node-internals/sockets.js';

const FILES = ['/proc/net/tcp', '/proc/net/tcp6'];

/** Both addresses, the state, the bytes to send and to read, four other fields, and the inode. Numbers are in hex. */
const ROW = /^ *\d+: (\S+) (\S+) (\w+) (\w+):(\w+)(?: +\S+){4} +(\d+)/gm;

/** A server on `::` has an IPv4 client under this prefix, in the machine's byte order. */
const IPV4_PREFIX = /^0{16}(?:FFFF0000|0000FFFF)/;

/** ESTABLISHED and CLOSE_WAIT. In the later states of a connection its FIN has been queued, and counts as a byte. */
const STATES_BEFORE_FIN = ['01', '08'];

/** The inode of a socket that its process has closed, and that the kernel is still sending from. */
const CLOSED = '0';

/** A peer on this machine is not waited for to read this little. It stays in its kernel, and may be only a goodbye. */
const FEW_BYTES = 4096;

/** The kernel gives these files a page at a time. */
const PAGE_BYTES = 4096;
const PAGES_PER_TURN = 32;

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

/** One reading of the kernel's TCP sockets. It is empty on other systems, and where the files may not be read. */
class KernelQueues {
  readonly #byInode = new Map<string, Row>();
  readonly #byAddresses = new Map<string, Row>();
  readonly #closed: Row[] = [];

  constructor(text: string) {
    for (const [, local = '', remote = '', state = '', toSend = '', toRead = '', inode = ''] of text.matchAll(ROW)) {
      const row: Row = {
        local: local.replace(IPV4_PREFIX, ''),
        remote: remote.replace(IPV4_PREFIX, ''),
        unacknowledged: parseInt(toSend, 16),
        unread: parseInt(toRead, 16),
        hasSentFin: !STATES_BEFORE_FIN.includes(state),
      };
      if (inode === CLOSED) {
        this.#closed.push(row);
      } else {
        this.#byInode.set(inode, row);
        this.#byAddresses.set(`${row.local} ${row.remote}`, row);
      }
    }
  }

  /**
   * How many of the bytes written to `socket` the peer has yet to get, or undefined if the socket is not listed.
   * A peer on this machine, such as a sidecar proxy, is listed too, and then it must also have read nearly all.
   */
  bytesInTransit(socket: Socket): number | undefined {
    const descriptor = descriptorOf(socket);
    const own = descriptor === undefined ? undefined : this.#byInode.get(String(fstatSync(descriptor).ino));
    if (!own) return undefined;
    const unread = this.#byAddresses.get(`${own.remote} ${own.local}`)?.unread ?? 0;
    const unacknowledged = Math.max(0, own.unacknowledged - (own.hasSentFin ? 1 : 0));
    return unread > FEW_BYTES ? unacknowledged + unread : unacknowledged;
  }

  /** The sockets that have been closed with more than `bytes` still to send, each as its `portPair`. */
  closedWithMoreThan(bytes: number): number[] {
    return this.#closed
      .filter((row) => row.unacknowledged > bytes)
      .map((row) => portPair(portOf(row.local), portOf(row.remote)));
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
let nextReading: Promise<KernelQueues> | undefined;
let restUntil = 0;

/** Gives a reading that begins after this call. Thousands of connections ask at once, so they share one. */
export function readKernelQueues(): Promise<KernelQueues> {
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
  const ms = restUntil - now();
  return ms > QUICK_READING ? setTimeout(Math.min(ms, LONGEST_REST)) : setImmediate();
}

async function read(): Promise<KernelQueues> {
  const start = now();
  const texts = await Promise.all(FILES.map(readOrNothing));
  const queues = new KernelQueues(texts.join(''));
  restUntil = now() + (now() - start);
  return queues;
}

/** No disk is involved. The thread pool would take a round trip for each page, and may be blocked during a stop. */
async function readOrNothing(path: string): Promise<string> {
  const buffer = Buffer.allocUnsafe(PAGE_BYTES);
  const pages: string[] = [];
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    for (let length = readSync(descriptor, buffer); length > 0; length = readSync(descriptor, buffer)) {
      pages.push(buffer.toString('latin1', 0, length));
      if (pages.length % PAGES_PER_TURN === 0) await setImmediate();
    }
    return pages.join('');
  } catch {
    return '';
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
