import { writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { tempFolder } from '../../support/files.js';
import { startCommand } from '../../support/program.js';
import { listenBare } from '../../support/sockets.js';
import { afterSpec } from '../../support/teardown.js';
import { freePort } from '../deploy/service.js';

// Debian's command on the PATH switches to the package's own user and folders. This is the script behind it.
const { RABBITMQ_SERVER = '/usr/lib/rabbitmq/bin/rabbitmq-server' } = process.env;
// Debian puts nats-server in a folder that only root has on its PATH.
const PATH = `${process.env.PATH}:/usr/sbin`;

/** An empty NATS server with JetStream on loopback, which lasts until the spec ends. Resolves with its URL. */
export async function startNatsServer() {
  const args = ['--addr', '127.0.0.1', '--port', '-1', '--jetstream', '--store_dir', tempFolder()];
  const server = startCommand('nats-server', args, { env: { PATH } });
  const [, address] = await server.waitFor(/client connections on (\S+)[^]*Server is ready/);
  return `nats://${address}`;
}

/** Erlang would otherwise start its name server as a daemon, which outlives the spec. Resolves with the port. */
async function startEpmd() {
  const port = await freePort();
  await startCommand('epmd', ['-d', '-address', '127.0.0.1', '-port', `${port}`]).waitFor(/epmd running/);
  return port;
}

/** The same for RabbitMQ, which takes seconds to start. */
export async function startRabbitServer() {
  const folder = tempFolder();
  const epmdPort = await startEpmd();
  const port = await freePort();
  writeFileSync(join(folder, 'rabbitmq.conf'), `listeners.tcp.1 = 127.0.0.1:${port}\n`);
  const env = {
    HOME: folder,
    ERL_EPMD_PORT: `${epmdPort}`,
    // While it boots, RabbitMQ starts a second Erlang node and probes its own port. These flags keep both on loopback.
    ERL_AFLAGS: [
      '-start_epmd false',
      '-kernel inet_dist_use_interface {127,0,0,1}',
      // The bytes spell "lo". RabbitMQ does not start if this option names an address instead of a device.
      '-kernel inet_default_listen_options [{bind_to_device,<<108,111>>}]',
    ].join(' '),
    RABBITMQ_NODENAME: 'stoptree@localhost',
    RABBITMQ_DIST_PORT: `${await freePort()}`,
    RABBITMQ_CONFIG_FILE: join(folder, 'rabbitmq.conf'),
    RABBITMQ_CONF_ENV_FILE: join(folder, 'rabbitmq-env.conf'),
    RABBITMQ_ENABLED_PLUGINS_FILE: join(folder, 'plugins'),
    RABBITMQ_MNESIA_BASE: join(folder, 'data'),
    RABBITMQ_LOG_BASE: folder,
    RABBITMQ_LOGS: '-',
  };
  await startCommand(RABBITMQ_SERVER, [], { cwd: folder, env }).waitFor(/Server startup complete/);
  return `amqp://127.0.0.1:${port}`;
}

/** Another URL for the server at `target`. `cut` ends the connections that were made to it, and refuses new ones. */
export async function startRelay(target) {
  const url = new URL(target);
  const address = { host: url.hostname, port: Number(url.port), noDelay: true };
  const [clients, servers] = [[], []];
  const relay = createServer({ noDelay: true }, (client) => {
    const server = connect(address);
    client.on('error', () => server.destroy()).pipe(server);
    server.on('error', () => client.destroy()).pipe(client);
    clients.push(client);
    servers.push(server);
  });
  url.port = await listenBare(relay);

  function cut() {
    relay.close();
    for (const socket of [...clients, ...servers]) socket.destroy();
  }

  /** Cuts as soon as a client that is connected now sends `text`, so that no answer reaches it. */
  function cutAt(text) {
    for (const client of clients) client.on('data', (chunk) => chunk.includes(text) && cut());
  }

  afterSpec(cut);
  return { url: url.href.replace(/\/$/, ''), cut, cutAt };
}
