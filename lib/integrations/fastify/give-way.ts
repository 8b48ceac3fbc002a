import type { FastifyReply } from 'fastify';
import { answerBare, hasBegun } from '../../http/bare-answer.js';
import { httpStatus } from '../../http/index.js';
import { setInternal } from '../fastify-internals.js';
import { dropLostAnswer } from '../lost-answer.js';

const hasGivenWay = new WeakSet<FastifyReply>();

/** @internal Answers 504 or 503 if `error` is only the end of the request's context, and otherwise does nothing. */
export function giveWayIfEnded(reply: FastifyReply, error: unknown): Promise<void> | undefined {
  const status = httpStatus(reply.request.ctx, error);
  return status && giveWay(reply, status);
}

/** @internal The same in the place of an error handler. */
export function takeEnd(this: FastifyReply, error: unknown): Promise<void> | undefined {
  const status = httpStatus(this.request.ctx, error);
  if (!status) return undefined;
  // Fastify has crossed that handler off. If an onSend hook now failed and no handler was left, the process would crash.
  setInternal(this, 'reply.nextErrorHandler', undefined);
  return giveWay(this, status);
}

/** Resolves once the answer has left, because Fastify answers again if a handler resolves during an onSend hook. */
async function giveWay(reply: FastifyReply, status: number): Promise<void> {
  dropLostAnswer(reply);
  // The hooks get one try, since an onSend hook that works under the context would throw its end every time.
  if (!reply.sent && !hasBegun(reply.raw) && !hasGivenWay.has(reply)) {
    hasGivenWay.add(reply);
    await reply.code(status).send();
  } else {
    answerBare(reply.hijack().raw, status, reply.raw.getHeaders());
  }
}
