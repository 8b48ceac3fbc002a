import { ignore } from '../base/ignore.js';
import { patch } from '../base/patch.js';
import { discardRest, isServerRequest, type NodeStream, prematureClose } from '../sources/node-stream-source.js';
import type { Run } from './types.js';

/**
 * Closes the Node stream that a function stage returned. Node never destroys such a stream, and since version 22 waits
 * for it for ever if a later stage fails. `signal`, which Node gave the function, tells of that failure.
 */
export function guardReturnedStream(run: Run, stream: NodeStream, signal: AbortSignal): NodeStream {
  const close = (): void => {
    signal.removeEventListener('abort', close);
    // A socket that was read to its end may yet carry a reply.
    if (stream.readableEnded) stream.off('error', ignore);
    else if (isServerRequest(stream)) discardRest(stream);
    else if (!stream.destroyed) destroy(run, stream);
  };
  // Whatever reads the stream reports its error, but may not have begun to.
  stream.on('error', ignore);
  run.closing.addStream(stream);
  run.cause.observeStream(stream);
  signal.addEventListener('abort', close);
  run.ctx.onDone(close);
  return stream;
}

function destroy({ ctx, cause }: Run, stream: NodeStream): void {
  // Without an error, Node would go on waiting for the 'end' of a stream that has its last chunk in its buffer.
  stream.destroy(ctx.err ?? prematureClose());

  // The stream may be made from the very generator that failed, and that is still in its `finally`.
  // Its error then arrives in a second call of `destroy`, which Node ignores.
  patch(stream, 'destroy', (destroyAgain, args) => {
    cause.note(args[0]);
    return destroyAgain(...args);
  });
}
