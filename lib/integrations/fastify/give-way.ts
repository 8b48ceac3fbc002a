import type { FastifyReply } from 'fastify';
import { answerBare } from '../../http/bare-answer.js';
import { httpStatus } from '../../http/index.js';
import { dropLostAnswer } from '../lost-answer.js';

/** @internal Answers 504 or 503 if `error` is only the end of the request's context, and otherwise does nothing. */
export function giveWayIfEnded(reply: FastifyReply, error: unknown): Promise<void> | undefined {
  const status = httpStatus(reply.request.ctx, error);
  return status && giveWay(reply, status);
}

/** Resolves once the answer has left, because Fastify answers again if a handler resolves during an onSend hook. */
async function giveWay(reply: FastifyReply, status: number): Promise<void> {
  dropLostAnswer(reply);
  if (reply.raw.headersSent) reply.hijack();
  // The handler has hijacked the reply, so Fastify would send nothing.
  else if (reply.sent) answerBare(reply.raw, status, reply.raw.getHeaders());
  else await reply.code(status).send();
}
