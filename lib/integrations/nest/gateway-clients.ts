import { Timer } from '../../base/clock.js';
import { Tally } from '../../base/tally.js';
import type { Context } from '../../index.js';
import { type Origin, originOfMessages } from './handlers.js';

/** Once a client has been sent away, how long it may take to say goodbye. ws would wait 30 s for one that is asleep. */
const WAIT_FOR_GOODBYE = 1000;
const GOING_AWAY = 1001;

interface WebSocket {
  bufferedAmount?: number;
  close?(code: number): void;
  terminate?(): void;
}

/** @internal A socket of ws, of socket.io, which has `conn`, or of an adapter that is not known here. */
export interface Client extends WebSocket {
  conn?: { close(): void; transport?: { socket?: WebSocket } };
}

type OnDisconnect = (client: Client, listener: () => void) => void;

/**
 * @internal The clients of all gateways. After the drain, each connection is closed at its first moment with no message in
 * hand. Until then its messages are handled, since a client could not tell that an open socket had dropped one.
 */
export class Clients {
  /** Whether a client has come that only its adapter knows how to close. */
  hasUnknownKind = false;
  readonly #ctx: Context;
  readonly #onDisconnect: OnDisconnect;
  readonly #origins = new WeakMap<Client, Origin>();
  /** The namespaces of socket.io share one connection, which must stay open for the messages of any of them. */
  readonly #inHand = new WeakMap<object, Tally>();
  readonly #staying = new Tally();

  constructor(ctx: Context, onDisconnect: OnDisconnect) {
    this.#ctx = ctx;
    this.#onDisconnect = onDisconnect;
  }

  originOf(client: Client): Origin {
    return this.#origins.get(client) ?? this.#add(client);
  }

  allSentAway(): Promise<void> {
    return this.#staying.empty();
  }

  #add(client: Client): Origin {
    const ctx = this.#ctx.withCancel();
    const connection = client.conn ?? client;
    const inHand = this.#inHand.get(connection) ?? new Tally();
    this.#inHand.set(connection, inHand);
    const origin = originOfMessages(ctx, inHand, () => this.#ctx.err !== undefined);
    this.#origins.set(client, origin);
    this.hasUnknownKind ||= !client.conn && !client.terminate;

    let isGone = false;
    const gone = new Promise<void>((resolve) => {
      this.#onDisconnect(client, () => {
        isGone = true;
        resolve();
        ctx.cancel('disconnected');
      });
    });
    const leave = async (): Promise<void> => {
      if (!isGone) await Promise.race([inHand.empty(), ctx.done]);
      if (!isGone) await Promise.race([sendAway(client), gone]);
      this.#staying.remove();
    };
    // An adapter need not report a disconnection.
    ctx.onDone(() => ctx.cancel());
    this.#staying.add();
    ctx.untilDrain.onDone(() => void leave());
    return origin;
  }
}

/** @internal Resolves when the client has had its time, and its socket has been cut if it is still there. */
export async function sendAway(client: Client): Promise<void> {
  const socket = client.conn ? client.conn.transport?.socket : client;
  // After `client.disconnect()`, a client of socket.io would not reconnect.
  if (client.conn) client.conn.close();
  else if (client.terminate) client.close?.(GOING_AWAY);
  else return;

  do await new Promise<void>((resolve) => new Timer(WAIT_FOR_GOODBYE, resolve).unref());
  while (socket?.bufferedAmount);
  socket?.terminate?.();
}
