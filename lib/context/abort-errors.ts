// How a library's error says that a signal has aborted. Each rule is narrow enough to leave out the errors of a
// program's own subject, such as an OrderCancelledError or a database's TransactionAbortedError.

import { isObject } from '../base/arguments.js';
import { fieldOf } from '../base/failures.js';
import { isContextError } from './error.js';

type Thrown = Record<PropertyKey, unknown>;

/** Such as AbortError, APIUserAbortError, CanceledError and RequestAbortedError. */
const ABORT_NAME =
  /(?<!Transaction)AbortError$|^(Request|Operation|Task|Call|User)?(Abort|Cancel)(l?ed|lation)?(Error|Exception)?$/;

/** Such as ABORT_ERR, ERR_CANCELED and UND_ERR_ABORTED. */
const ABORT_CODE = /^(ABORT_ERR|ECANCELED|(\w+_)?ERR_(ABORT|CANCEL)(L?ED)?)$/;

const TIMEOUT_NAME = /Timed?Out(Error|Exception)$/i;

/** The first is PostgreSQL's query_canceled. */
const INTERRUPTION_CODES: unknown[] = ['57014', 'CANCELLED', 'CANCELED', 'ERR_STREAM_PREMATURE_CLOSE'];
const GRPC_CANCELLED = 1;
const GRPC_DEADLINE_EXCEEDED = 4;

/**
 * For an error that says by its class, name, code or flag that it is an abort, this gives the signal's reason, which is
 * undefined where the error does not carry it. For anything else it gives undefined.
 */
export function abortIn(error: unknown): { reason: unknown } | undefined {
  if (!isObject(error) || isContextError(error)) return undefined;
  const [code, isCanceled, cause] = ['code', 'isCanceled', 'cause'].map((key) => fieldOf(error, key));
  const isAbort = isNamed(error, ABORT_NAME) || (typeof code === 'string' && ABORT_CODE.test(code));
  if (!isAbort && isCanceled !== true) return undefined;

  // An HTTP client may use the same error for an upload whose source broke off. The request's signal tells.
  const signal = signalIn(fieldOf(error, 'config')) ?? signalIn(fieldOf(error, 'options'));
  if (fieldOf(signal, 'aborted') === false && isCanceled !== true) return undefined;
  return { reason: fieldOf(signal, 'reason') ?? cause };
}

/** A server's word that it has given up on a request, or Node's that a body was cut short. Neither says who asked for it. */
export function isInterruption(error: Thrown): boolean {
  const { code, message } = error;
  const isCutBody = code === 'ECONNRESET' && message === 'aborted';
  return isCutBody || INTERRUPTION_CODES.includes(code) || hasGrpcStatus(error, GRPC_CANCELLED);
}

/**
 * Some clients take a reason named TimeoutError for a timeout of their own, and throw their error for that. A
 * DOMException is not theirs, but the reason of some other signal.
 */
export function isLibraryTimeout(error: Thrown): boolean {
  if (error[Symbol.toStringTag] === 'DOMException') return false;
  return isNamed(error, TIMEOUT_NAME) || hasGrpcStatus(error, GRPC_DEADLINE_EXCEEDED);
}

/** An error of a protocol such as JSON-RPC has only a number and a text, so it can only quote the reason. */
export function quotes(error: Thrown, reason: Error): boolean {
  return typeof error.code === 'number' && typeof error.message === 'string' && error.message.endsWith(reason.message);
}

/** The error that `error` holds in any property and only repeats, with the very same message. */
export function repeatedIn(error: Thrown): unknown {
  const { message } = error;
  if (!message) return undefined;
  return [error.cause, ...Object.values(error)].find((inner) => isObject(inner) && inner.message === message);
}

/** Many libraries leave `name` as 'Error', and a minifier may have renamed the class. */
function isNamed(error: Thrown, pattern: RegExp): boolean {
  const names = [fieldOf(error, 'name'), fieldOf(fieldOf(error, 'constructor'), 'name')];
  return names.some((each) => typeof each === 'string' && pattern.test(each));
}

function hasGrpcStatus(error: Thrown, status: number): boolean {
  return error.code === status && 'metadata' in error;
}

function signalIn(options: unknown): unknown {
  return fieldOf(options, 'signal');
}
