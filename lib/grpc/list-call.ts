import { seam } from '../context/seam.js';
import type { Context } from '../context/types.js';
import { beginNamed } from '../work/begin.js';
import type { Entry } from '../work/group.js';

/** A link in the chain from a client's call, through its interceptors, to the channel. */
interface Link {
  call?: Link;
  nextCall?: Link;
  methodDefinition?: { path?: string };
}

/** Shows a client's call under `ctx` in snapshots, until the entry is ended or `ctx` is done. */
export function listCall(ctx: Context, call: object): Entry {
  const { ctx: own, entry } = beginNamed(ctx, 'call', `call ${methodOf(call) ?? 'of a gRPC method'}`);
  // The user cannot release this context, so `assertReleased` must not ask for that.
  seam(own).releaseWith?.(ctx);
  own.onDone(() => entry.end());
  return entry;
}

/** grpc-js tells a call's method only to interceptors, and one in the call's options would replace the client's own. */
function methodOf({ call }: Link): string | undefined {
  let link = call;
  while (link?.nextCall) link = link.nextCall;
  return link?.methodDefinition?.path;
}
