import { Socket } from 'node:net';
import { patch } from '../../base/patch.js';
import type { Context } from '../../index.js';
import type { Backend } from './backend.js';
import { cancelKey, hasDirectTls, newConnection } from './pg-internals.js';

/**
 * @internal Asks the server to cancel whatever `backend` is running, over a connection of its own that needs no login.
 *
 * The server sends no answer, and closes that connection once it has signalled the backend. Only then does this resolve
 * with true. After false, the request may still be on its way, and could hit any later statement.
 */
export function requestCancel(limit: Context, backend: Backend): Promise<boolean> {
  const { client } = backend;
  const connection = newConnection(client, streamTo(backend));

  return new Promise((resolve) => {
    const finish = (wasHandled: boolean): void => {
      unsubscribe();
      connection.stream.destroy();
      resolve(wasHandled);
    };
    const send = (): void => {
      // This end stays open, since a proxy that saw it close might close its own before passing the request on.
      // The listener goes first, because early releases of pg 8 turn that event into the connection's own 'end'.
      connection.stream.prependOnceListener('end', () => finish(true));
      connection.cancel(...cancelKey(client));
    };
    const unsubscribe = limit.onDone(() => finish(false));
    connection.on('error', () => finish(false));
    connection.on('end', () => finish(false));

    // The key lets anyone cancel this client's statements, so it travels under TLS if they do.
    connection.once(client.ssl ? 'sslconnect' : 'connect', send);
    if (client.ssl && !hasDirectTls(client)) connection.once('connect', () => connection.requestSsl());

    if (client.host.startsWith('/')) connection.connect(`${client.host}/.s.PGSQL.${client.port}`);
    else connection.connect(client.port, client.host);
  });
}

/** A name can stand for several servers, so the request goes to the address that the client reached. */
function streamTo({ pool, client, peer }: Backend): Socket | ((config: object) => unknown) {
  const makeStream: unknown = pool.options.stream;
  if (typeof makeStream !== 'function') return pinnedTo(peer, new Socket());
  // A pool with a `stream` of its own, such as a tunnel, may have no other way to the server. A peer on another port is
  // that tunnel's near end, and the stream must still be told where the far end is.
  const server = peer?.port === Number(client.port) ? peer : undefined;
  return (config) => pinnedTo(server, (makeStream as (config: object) => Socket)(config));
}

/** pg is still told the name, against which it checks the certificate. */
function pinnedTo(peer: Backend['peer'], socket: Socket): Socket {
  if (peer) patch(socket, 'connect', (connect) => connect(peer.port, peer.address));
  return socket;
}
