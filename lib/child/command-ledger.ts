// How `runWorker` learns of the commands that run in its thread, and in the threads below that one.

import { randomUUID } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import {
  BroadcastChannel,
  getEnvironmentData,
  type MessagePort,
  receiveMessageOnPort,
  setEnvironmentData,
} from 'node:worker_threads';
import { runtime } from '../base/runtime.js';
import { killAndWait, POLL_PERIOD, type Target } from './target.js';

/** The key, in a thread's environment data, of the addresses of all the ledgers above it. */
const LEDGERS_KEY = 'stoptree.commandLedgers';

interface Entry {
  target: Target;
  state: 'running' | 'gone';
}

interface Address {
  channelName: string;
  gate: SpawnGate;
}

export function ledgersAbove(): Address[] {
  return (getEnvironmentData(LEDGERS_KEY) as Address[] | undefined) ?? [];
}

export function tellLedgers(entry: Entry): void {
  for (const { channelName } of ledgersAbove()) {
    const channel = new BroadcastChannel(channelName);
    channel.postMessage(entry);
    channel.close();
  }
}

/** The commands that one thread has running. Close it when the thread has exited. */
export class CommandLedger {
  readonly #channel = new BroadcastChannel(`stoptree:${randomUUID()}`);
  readonly #gate = createGate();
  readonly #running = new Set<Target>();

  constructor() {
    this.#channel.onmessage = (event) => this.#record((event as { data: Entry }).data);
    this.#channel.unref();
  }

  /** A thread that `start` starts reports to this ledger. */
  cover<T>(start: () => T): T {
    const above = ledgersAbove();
    setEnvironmentData(LEDGERS_KEY, [...above, { channelName: this.#channel.name, gate: this.#gate }]);
    try {
      return start();
    } finally {
      setEnvironmentData(LEDGERS_KEY, above);
    }
  }

  /** Keeps the thread from starting more commands. Once this resolves, terminating it leaves none unrecorded. */
  seal(): Promise<void> {
    return closeGate(this.#gate);
  }

  /** Kills the commands that are still running, and waits until they are gone. */
  async close(): Promise<void> {
    // Deno cannot be asked for the messages that wait in a channel.
    if (runtime() === 'Deno') await setTimeout(POLL_PERIOD);
    else this.#recordUndelivered();
    this.#channel.close();
    await Promise.all(Array.from(this.#running, killAndWait));
    for (const target of this.#running) tellLedgers({ target, state: 'gone' });
  }

  #recordUndelivered(): void {
    for (;;) {
      // Node takes a channel here, although its types do not say so.
      const received = receiveMessageOnPort(this.#channel as unknown as MessagePort);
      if (!received) return;
      this.#record(received.message as Entry);
    }
  }

  #record({ target, state }: Entry): void {
    if (state === 'running') this.#running.add(target);
    else this.#running.delete(target);
  }
}

// A thread that is terminated in the middle of `spawn` leaves a command whose id nobody knows.
// So it starts commands only through a gate in shared memory, which is closed and left to empty before a termination.

/** How many threads are inside, and whether it is closed. */
export type SpawnGate = Int32Array;

const INSIDE = 0;
const IS_CLOSED = 1;

/** A thread that something else has terminated never leaves, so the wait ends after about a second. */
const MOST_LOOKS = 50;

function createGate(): SpawnGate {
  return new Int32Array(new SharedArrayBuffer(2 * Int32Array.BYTES_PER_ELEMENT));
}

/** Throws if a gate is closed. It enters before it looks, so that `closeGate` cannot miss it. */
export function enterGates(gates: SpawnGate[]): void {
  for (const gate of gates) Atomics.add(gate, INSIDE, 1);
  if (gates.every((gate) => Atomics.load(gate, IS_CLOSED) === 0)) return;
  leaveGates(gates);
  throw new Error('No command can start, because this thread is being terminated.');
}

export function leaveGates(gates: SpawnGate[]): void {
  for (const gate of gates) Atomics.sub(gate, INSIDE, 1);
}

/** Resolves when no thread is inside. */
async function closeGate(gate: SpawnGate): Promise<void> {
  Atomics.store(gate, IS_CLOSED, 1);
  for (let looks = 0; looks < MOST_LOOKS && Atomics.load(gate, INSIDE) > 0; looks++) await setTimeout(POLL_PERIOD);
}
