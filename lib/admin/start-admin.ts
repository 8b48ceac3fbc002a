import { once } from 'node:events';
import type { Server, ServerResponse } from 'node:http';
import { setImmediate } from 'node:timers/promises';
import { checkOptional, refuse } from '../base/arguments.js';
import { nameOf } from '../context/snapshot/snapshot.js';
import { holdExit } from '../lifecycle/brand.js';
import type { Lifecycle } from '../lifecycle/contract.js';
import { logFailure } from '../logging/log.js';
import { type AdminOptions, createAdminHandler, send } from './admin-handler.js';

export interface StartAdminOptions extends AdminOptions {
  port: number;
  /** Default 127.0.0.1. */
  host?: string | undefined;
}

/**
 * The routes of `adminHandler` on a server of their own, on 127.0.0.1 unless `host` says otherwise, up until `app` has
 * stopped. Its /shutdown answers 200 when the stop is over, before `main` exits. It resolves once it listens, and
 * keeps no process alive.
 */
export async function startAdmin(app: Lifecycle, options: StartAdminOptions): Promise<Server> {
  const call = 'startAdmin(app, options)';
  const answerWhenStopped = (response: ServerResponse): void => {
    void app.stopped.then(() => send(response, 200, 'stopped', { connection: 'close' }));
  };
  // An import would load all of node:http's lazy exports, and on some versions of Node that opens stderr.
  const { createServer } = process.getBuiltinModule('node:http');
  const server = createServer(createAdminHandler(call, app, options, answerWhenStopped, ['port', 'host']));
  const { port, host = '127.0.0.1' } = (options as Partial<typeof options> | undefined) ?? {};
  if (typeof port !== 'number') refuse(call, 'port must be a number', port);
  checkOptional(call, 'host', host, 'string');

  server.on('connection', (socket) => socket.unref());
  // An empty host, as from an unset variable, would mean every interface.
  await once(server.listen(port, host || '127.0.0.1'), 'listening');
  server.unref().on('error', (error) => logFailure(nameOf(app.context), error, app.context));
  holdExit(app, closeAfterStop(app, server));
  return server;
}

async function closeAfterStop(app: Lifecycle, server: Server): Promise<void> {
  await app.stopped;
  // The answers to /shutdown are written in this turn, and are small enough to leave at once.
  await setImmediate();
  server.close();
  server.closeAllConnections();
}
