import type { ListenOptions } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import type * as grpc from '@grpc/grpc-js';
import { refuse } from '../base/arguments.js';
import { ignore } from '../base/failures.js';
import { patch } from '../base/patch.js';
import { quote } from '../base/text.js';
import { warning } from '../logging/line.js';
import { log } from '../logging/log.js';
import type { Serving } from '../net/serving.js';
import type { GrpcProtocol } from './grpc-protocol.js';

const RUNS = Symbol.for('stoptree.grpc');

/** One call of `serveGrpc`. */
interface Run {
  readonly serving: Serving;
  readonly protocol: GrpcProtocol;
  readonly listen: ListenOptions;
}

/** What a server from `createGrpcServer` knows of the addresses on which it is being served. */
export class ServerRuns {
  readonly #runs = new Set<Run>();
  readonly #server: grpc.Server;
  #finishShutdowns = ignore;
  /** The addresses that were given to `bindAsync`, of which no warning has told yet. */
  readonly #selfBound: string[] = [];

  constructor(server: grpc.Server) {
    this.#server = server;
    Object.defineProperty(server, RUNS, { value: this });
    patch(server, 'bindAsync', (bindAsync, args) => {
      this.#selfBound.push(String(args[0]));
      this.#warnOfSelfBound();
      return bindAsync(...args);
    });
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
      for (const { serving } of this.#runs) serving.ctx.cancel('server.forceShutdown()');
    });
    this.#finishShutdowns = () => {
      restoreTry();
      restoreForce();
      for (const shutDown of postponed) shutDown();
    };
  }
}

export function runsOf(call: string, server: grpc.Server): ServerRuns {
  const runs = (server as { [RUNS]?: ServerRuns } | undefined)?.[RUNS];
  return runs ?? refuse(call, 'server must come from createGrpcServer', server);
}
