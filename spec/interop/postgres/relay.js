import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { afterSpec } from '../../support/teardown.js';

const CANCEL_REQUEST_CODE = 80877102;

/**
 * A network between a pool and a PostgreSQL without TLS, which can hold back what clients send. It passes every byte on
 * unchanged. Give `config` to the pool.
 */
export async function startRelay(postgres, host = '127.0.0.1') {
  const links = new Set();
  const held = new Set();

  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: postgres.config.port, host: postgres.config.host, noDelay: true });
    const link = { near, far, kind: undefined, waiting: [] };
    links.add(link);
    near.on('data', (bytes) => {
      if (!link.kind) identify(link, bytes);
      link.waiting.push(bytes);
      flush(link);
    });
    far.pipe(near);
    near.on('error', () => {}).on('close', () => far.destroy());
    far.on('error', () => near.destroy()).on('close', () => links.delete(link));
  });

  function identify(link, firstBytes) {
    link.kind = firstBytes.readInt32BE(4) === CANCEL_REQUEST_CODE ? 'cancels' : 'statements';
    relay.opened[link.kind]++;
    relay.mostCancelsAtOnce = Math.max(relay.mostCancelsAtOnce, linksOf('cancels').length);
  }

  function flush(link) {
    if (!held.has(link.kind)) for (const bytes of link.waiting.splice(0)) link.far.write(bytes);
  }

  const linksOf = (kind) => [...links].filter((link) => link.kind === kind && !link.far.readableEnded);

  await once(server.listen(0, host), 'listening');
  const relay = {
    config: { host, port: server.address().port },
    /** How many connections of each kind there have been. */
    opened: { cancels: 0, statements: 0 },
    mostCancelsAtOnce: 0,
    /** Each kind is 'cancels' or 'statements'. */
    hold: (...kinds) => kinds.forEach((kind) => held.add(kind)),
    /** From now on, nothing that the server sends reaches the clients that are connected. */
    dropAnswers: () => linksOf('statements').forEach(({ far, near }) => far.unpipe(near).resume()),
    isHolding: (kind) => linksOf(kind).some((link) => link.waiting.length > 0),
    pass(kind) {
      held.delete(kind);
      links.forEach(flush);
    },
    /** Resets the connections that are open, and tells PostgreSQL only by closing them. */
    cut: () => links.forEach((link) => link.near.resetAndDestroy()),
    /** The same for one of them, of either kind. `choice` is from 0 to 1. */
    cutOne: (choice) => [...links][Math.floor(choice * links.size)]?.near.resetAndDestroy(),
    refuseConnections: () => void server.close(),
  };
  afterSpec(() => {
    server.close();
    for (const { near } of links) near.destroy();
  });
  return relay;
}
