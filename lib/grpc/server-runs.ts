import type { ListenOptions } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import type * as grpc from '@grpc/grpc-js';
import { refuse } from '../base/arguments.js';
import { ignore } from '../base/failures.js';
import { patch } from '../base/patch.js';
import { plural, quote } from '../base/text.js';
import { isDone } from '../context/context.js';
import { warning } from '../logging/line.js';
import { log } from '../logging/log.js';
import type { Serving } from '../net/serving.js';
import { failStop } from '../tasks/late-failures.js';
import { type Listener, listeningOn } from './addresses.js';
import type { GrpcProtocol } from './grpc-protocol.js';
import type { CallPolicy } from './served-call.js';

const RUNS = Symbol.for('stoptree.grpc');
const FORCE = 'server.forceShutdown()';

/** One call of `serveGrpc`. */
export interface Run extends Listener, CallPolicy {
  readonly protocol: GrpcProtocol;
}

/** What a server from `createGrpcServer` knows of the addresses on which it is being served. */
export class ServerRuns {
  readonly #runs = new Set<Run>();
  readonly #server: grpc.Server;
  #finishShutdowns = ignore;
  /** The addresses that were given to `bindAsync`, of which no warning has told yet. */
  readonly #selfBound: string[] = [];
  #hasBoundItself = false;

  constructor(server: grpc.Server) {
    this.#server = server;
    Object.defineProperty(server, RUNS, { value: this });
    patch(server, 'bindAsync', (bindAsync, args) => {
      this.#selfBound.push(String(args[0]));
      this.#hasBoundItself = true;
      this.#warnOfSelfBound();
      return bindAsync(...args);
    });
    // grpc-js knows only the addresses that it has bound. Its own methods come first, and refuse what is no address.
    patch(server, 'unbind', (unbind, [address]: [string]) => {
      unbind(address);
      for (const { serving } of this.#runsOn(address, 'unbind')) serving.ctx.drain('server.unbind()');
    });
    patch(server, 'drain', (drain, [address, grace]: [string, number]) => {
      drain(address, grace);
      for (const { protocol } of this.#runsOn(address, 'drain')) protocol.renewConnections(grace);
    });
    // Older programs call this, which only checks that grpc-js has bound a port.
    patch(server, 'start', (start) => (this.#runs.size === 0 ? start() : undefined));
  }

  listensOn(listen: ListenOptions): boolean {
    return [...this.#runs].some((run) => isDeepStrictEqual(run.listen, listen));
  }

  /** The run whose call is arriving. At other times, as for a port that grpc-js has bound itself, the oldest. */
  get current(): Run | undefined {
    let oldest: Run | undefined;
    for (const run of this.#runs) {
      if (run.protocol.arrival) return run;
      oldest ??= run;
    }
    return oldest;
  }

  add(run: Run): void {
    if (this.#runs.size === 0) this.#takeOverShutdown();
    this.#runs.add(run);
    this.#warnOfSelfBound();
  }

  remove(run: Run): void {
    this.#runs.delete(run);
    if (this.#runs.size === 0) this.#finishShutdowns();
  }

  #runsOn(address: string, method: string): Run[] {
    const runs = listeningOn(address, [...this.#runs]);
    const ctx = this.current?.serving.ctx;
    if (ctx && runs.length === 0 && !this.#hasBoundItself) {
      const message = `server.${method}() did nothing, because serveGrpc does not listen on ${quote(address)}.`;
      log(warning('unknown-address', message, { address }), ctx);
    }
    return runs;
  }

  /** A server that is never given to `serveGrpc` may well bind by itself, so this waits until it is being served. */
  #warnOfSelfBound(): void {
    const ctx = this.current?.serving.ctx;
    if (!ctx) return;
    for (const address of this.#selfBound.splice(0)) {
      const fact = `serveGrpc listens by itself, and a stop does not drain ${quote(address)}, which bindAsync opened`;
      const message = `${fact}. Remove that call, and give serveGrpc the address as its listen option.`;
      log(warning('bind-async', message, { address }), ctx);
    }
  }

  /**
   * grpc-js's own shutdown cannot reach the listening sockets, so a call of it stops the runs instead. It is made after
   * the last of them, when it runs its callback and takes the server out of channelz.
   */
  #takeOverShutdown(): void {
    const postponed: (() => unknown)[] = [];
    const restoreTry = patch(this.#server, 'tryShutdown', (tryShutdown, [callback = ignore]) => {
      postponed.push(() => tryShutdown(callback));
      for (const { serving } of this.#runs) serving.ctx.drain('server.tryShutdown()');
    });
    const restoreForce = patch(this.#server, 'forceShutdown', (forceShutdown) => {
      postponed.push(forceShutdown);
      for (const { serving } of this.#runs) force(serving);
    });
    this.#finishShutdowns = () => {
      restoreTry();
      restoreForce();
      for (const shutDown of postponed) shutDown();
    };
  }
}

/** A lifecycle sees only what it cancels itself, so a stop that is under way has to be told. */
function force({ ctx, group }: Serving): void {
  const calls = group.all().filter(({ kind }) => kind === 'request').length;
  if (calls > 0 && !isDone(ctx)) failStop(ctx, FORCE, new Error(`${FORCE} cancelled ${plural(calls, 'gRPC call')}.`));
  ctx.cancel(FORCE);
}

export function runsOf(call: string, server: grpc.Server): ServerRuns {
  const runs = (server as { [RUNS]?: ServerRuns } | undefined)?.[RUNS];
  return runs ?? refuse(call, 'server must come from createGrpcServer', server);
}
