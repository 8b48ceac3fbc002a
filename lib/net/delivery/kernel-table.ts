// Node cannot ask the kernel how much of what it wrote has arrived. Linux lists that for every TCP socket in two files.
// Kernels that imitate Linux, such as gVisor, have the files too, but show every queue as empty.
import { closeSync, openSync, readSync } from 'node:fs';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { waitAtMost } from '../../base/clock.js';
import { ignore } from '../../base/failures.js';
import { runtime } from '../../base/runtime.js';

const FILES = ['/proc/net/tcp', '/proc/net/tcp6'];

/** The kernel gives these files a page at a time. */
const PAGE_BYTES = 4096;
const PAGES_PER_TURN = 32;

/** Only a firewall would keep a connection on loopback waiting. */
const LONGEST_TRIAL = 100;

const LOOPBACK = '127.0.0.1';

/** The text of both files, or undefined where they cannot be read. With `isOnTrial`, a true table shows a byte in a queue. */
export async function readKernelTable({ isOnTrial }: { isOnTrial: boolean }): Promise<string | undefined> {
  // Deno hides the descriptors that the rows are found by, and may stop to ask for permission to read the files.
  if (process.platform !== 'linux' || runtime() === 'Deno') return undefined;
  const endTrial = isOnTrial ? await queueOneByte() : ignore;
  const text = (await Promise.all(FILES.map(readOrNothing))).join('');
  endTrial();
  return text === '' ? undefined : text;
}

/** Leaves a byte unread on a connection to this process, so that a true table has something to show. */
async function queueOneByte(): Promise<() => void> {
  const sockets: Socket[] = [];
  const keep = (socket: Socket): Socket => {
    sockets.push(socket);
    return socket.on('error', ignore);
  };
  const server = createServer({ pauseOnConnect: true }, keep).unref();
  const written = new Promise((resolve) => {
    // A cluster's worker would otherwise ask its primary for the port.
    server.on('error', resolve).listen({ host: LOOPBACK, port: 0, exclusive: true }, () => {
      keep(connect((server.address() as AddressInfo).port, LOOPBACK)).write('?', resolve);
    });
  });
  await waitAtMost(LONGEST_TRIAL, written);
  return () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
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
