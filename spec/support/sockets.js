import { EventEmitter, once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { checkedRoot } from './context.js';
import { deferred } from './promises.js';
import { afterSpec } from './teardown.js';
import { cert } from './tls.js';

export const LOOPBACK = Object.freeze({ host: '127.0.0.1', port: 0 });
/** For specs in which the linger has to run out. */
export const SHORT_LINGER = 5;

/**
 * Runs `serve(ctx, options)` on loopback until the spec ends. Unless told, the linger never runs out: so a slow
 * machine cuts nothing, and a stop that waits for it fails the spec. `errors` is what `onError` got, and must be
 * empty by the end of the spec.
 */
export async function startServing(serve, { root = checkedRoot(), ...options } = {}) {
  const ctx = root.withCancel({ name: 'server' });
  const errors = [];
  const listening = deferred();
  const served = serve(ctx, {
    listen: LOOPBACK,
    linger: Infinity,
    onListening: listening.resolve,
    onError: (error) => errors.push(error),
    ...options,
  });
  afterSpec(async () => {
    ctx.cancel();
    await served;
    if (errors.length > 0) throw errors[0];
  });
  const address = await Promise.race([listening.promise, served]);
  return { ctx, served, errors, address, port: address.port };
}

/** Listens on loopback, without stoptree, until the spec ends. Resolves with the port. */
export async function listenBare(server) {
  await once(server.listen(LOOPBACK), 'listening');
  afterSpec(() => {
    server.closeAllConnections?.();
    server.close();
  });
  return server.address().port;
}

/** A client that writes raw bytes and keeps all that it reads. `address` is what `onListening` got, or a port. */
export async function connectPeer(address, { secure = false, ...options } = {}) {
  const target = typeof address === 'string' ? { path: address } : { ...LOOPBACK, port: address.port ?? address };
  const socket = secure
    ? tls.connect({ ...target, ca: cert, servername: 'localhost', ...options })
    : net.connect({ ...target, ...options });
  afterSpec(() => socket.destroy());
  const changes = new EventEmitter();
  const peer = {
    socket,
    text: '',
    error: undefined,
    write: (data) => new Promise((resolve) => socket.write(data, resolve)),
    /** Resolves with all that it has read, once the server has ended the connection. */
    ended: new Promise((resolve) => {
      for (const event of ['end', 'close']) socket.on(event, () => resolve(peer.text));
    }),
    async waitFor(pattern) {
      while (!pattern.test(peer.text)) {
        if (socket.destroyed) throw new Error(`The connection ended without ${pattern}:\n${peer.text}`);
        await once(changes, 'change');
      }
    },
  };
  socket.on('data', (chunk) => {
    peer.text += chunk.toString('latin1');
    changes.emit('change');
  });
  socket.on('error', (error) => (peer.error = error)).on('close', () => changes.emit('change'));
  await once(socket, secure ? 'secureConnect' : 'connect');
  return peer;
}

/** Like `connectPeer`, once `server` has accepted it too: a drain resets what is still in the kernel's backlog. */
export async function acceptedPeer(server, options) {
  const accepted = once(server, options?.secure ? 'secureConnection' : 'connection');
  const peer = await connectPeer(server.address(), options);
  [peer.serverSide] = await accepted;
  return peer;
}

/** Waits out several short lingers. Timers fire in order, so this holds on a slow machine too. */
export async function outlastLinger() {
  for (let round = 0; round < 4; round++) await new Promise((resolve) => setTimeout(resolve, SHORT_LINGER + 1));
}
