import type { ServerHttp2Stream } from 'node:http2';
import { shortList } from '../base/text.js';
import { isDone } from '../context/context.js';
import type { Context } from '../context/types.js';
import { warning } from '../logging/line.js';
import { log } from '../logging/log.js';
import { failStop } from '../tasks/late-failures.js';

const ADVICE = 'A client may have died, or be a grpc-js client that pings and does not use callUnary or callStream';

/**
 * The calls of one server that lose their connection during its drain. A caller that gives up resets its call instead.
 * The server cannot tell a client that has died from one that could not bear the drain, so either fails the stop.
 */
export class LostCalls {
  readonly #ctx: Context;
  readonly #paths: string[] = [];

  constructor(serverCtx: Context) {
    this.#ctx = serverCtx;
  }

  /** Call when the connection of `stream` has gone from under it. */
  note(stream: ServerHttp2Stream, path: string): void {
    // Once the server is cancelled, the stop has reported its calls already.
    if (!this.#ctx.draining || isDone(this.#ctx) || hasSentStatus(stream)) return;
    // The calls of one connection go together, and get one report.
    if (this.#paths.length === 0) queueMicrotask(() => this.#report());
    this.#paths.push(path);
  }

  #report(): void {
    const paths = this.#paths.splice(0);
    const fact = `A connection closed during the drain, before the answer to ${shortList(paths).join(', ')}`;
    const message = `${fact}. ${ADVICE}.`;
    if (failStop(this.#ctx, 'gRPC connection', new Error(message))) return;
    log(warning('lost-calls', message), this.#ctx);
  }
}

/** A call that has sent nothing else puts its status in its headers. */
function hasSentStatus({ sentHeaders, sentTrailers }: ServerHttp2Stream): boolean {
  return (sentTrailers ?? sentHeaders)?.['grpc-status'] !== undefined;
}
