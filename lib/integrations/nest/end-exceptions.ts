// The end of a context becomes an HttpException, which Nest answers with its status and does not log.
import { STATUS_CODES } from 'node:http';
import { HttpException } from '@nestjs/common';
import { httpStatus } from '../../http/index.js';
import type { Context } from '../../index.js';

/** @internal Undefined unless `error` is only the end of `ctx`. */
export function endAsException(ctx: Context, error: unknown): HttpException | undefined {
  const status = httpStatus(ctx, error);
  return status && exceptionFor(status, error);
}

/** @internal For a message that comes too late to be handled. */
export function stoppingException(): HttpException {
  return exceptionFor(503);
}

function exceptionFor(status: number, cause?: unknown): HttpException {
  return new HttpException({ statusCode: status, message: STATUS_CODES[status] }, status, { cause });
}
