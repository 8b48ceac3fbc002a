import { Server, type Socket } from 'node:net';
import { checkType, hasMethod, refuse } from '../base/arguments.js';
import { checkContext } from '../context/context.js';
import { runAs } from '../context/tracing.js';
import type { Context } from '../context/types.js';
import { discardRest } from '../sources/node-stream-source.js';
import { checkServeOptions, type OnPort, type ServeOptions } from './serve-options.js';
import { beginHandler, Serving } from './serving.js';

export type ServeTcpOptions = ServeOptions;

type Handler = (ctx: Context, socket: Socket) => PromiseLike<unknown>;

/**
 * Serves TCP, TLS or a Unix socket until `ctx` drains; see ServeOptions. Each connection gets a child context that is
 * done when its socket closes. When `handle` resolves, or gives way to its context, the socket is ended, and closes once
 * the peer has ended it too. When it fails, that socket alone is destroyed.
 *
 * - `for await` destroys the socket when its input ends, and `iterate` does when the context ends, so use `read`. To
 *   reply after the peer has closed its side, create the server with `allowHalfOpen`.
 * - Outside a drain, a peer that never closes its side keeps its socket, unless TCP keepalive finds after a minute that
 *   it has gone. For a limit, call `socket.setTimeout(ms, () => socket.destroy())` in the handler.
 */
export function serveTcp(
  ctx: Context,
  server: Server,
  handle: Handler,
  options: OnPort<ServeTcpOptions>,
): Promise<void>;
/** The same on any address, such as a Unix socket, or on a server for which you call `listen` yourself. */
export function serveTcp(ctx: Context, server: Server, handle: Handler, options?: ServeTcpOptions): Promise<void>;
export async function serveTcp(ctx: Context, server: Server, handle: Handler, given?: unknown): Promise<void> {
  const options = given as ServeTcpOptions | undefined;
  const call = 'serveTcp(ctx, server, handle, options)';
  checkContext(call, ctx);
  if (!(server instanceof Server)) refuse(call, 'server must come from node:net or node:tls', server);
  checkType(call, 'handle', handle, 'function');
  checkServeOptions(call, ctx, options);

  // `instanceof` would need node:tls, whose import may start a thread that reads the CA certificates.
  const ready = hasMethod(server, 'setSecureContext') ? 'secureConnection' : 'connection';
  const serving = new Serving(call, ctx, options);
  await serving.run(server, {
    onEvent(emit, args) {
      const result = emit(...args);
      if (args[0] === ready) void serveSocket(serving, args[1] as Socket, handle);
      return result;
    },
  });
}

async function serveSocket(serving: Serving, socket: Socket, handle: Handler): Promise<void> {
  if (socket.destroyed) return;
  const connection = serving.connectionOf(socket);
  if (connection.isHandedOver) return;
  const { remoteAddress } = socket;
  const name = remoteAddress ? `connection from ${remoteAddress}` : 'connection';
  const ctx = serving.ctx.withCancel({ name });
  let isHandling = true;
  const release = (): void => ctx.cancel(isHandling ? 'disconnected' : 'finished');
  connection.occupant = { isBusy: () => isHandling };
  connection.takeWritesForAnswers();
  socket.on('error', release);
  connection.whenGone(release);

  const entry = beginHandler(serving, ctx, name);
  try {
    await runAs(ctx, handle, ctx, socket);
  } catch (error) {
    if (!serving.isNormalEnd(ctx, error)) {
      connection.cut();
      serving.fail(error, ctx);
    }
  }
  isHandling = false;
  discardInput(socket);
  connection.end();
  entry.end();
}

/** Unread input would hide the peer's close. */
function discardInput(socket: Socket): void {
  discardRest(socket);
  // An iterator that was left open keeps the socket from flowing.
  if (socket.listenerCount('readable') === 0) return;
  const readAll = (): void => {
    while (socket.read() !== null);
  };
  socket.on('readable', readAll);
  readAll();
}
