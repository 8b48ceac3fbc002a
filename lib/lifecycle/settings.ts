import { checkDuration, checkOptional, checkOptions, checkType } from '../base/arguments.js';
import type { Context } from '../context/types.js';
import { checkKnownOptions } from '../logging/known-options.js';
import { checkLogOption } from '../logging/sink.js';
import type { LifecycleOptions } from './contract.js';
import { DEFAULT_NAME } from './nesting.js';

const KNOWN = ['name', 'drainDelay', 'grace', 'cleanupTimeout', 'onEvent', 'log'];

export const DEFAULT_GRACE = 7000;

export interface Settings {
  readonly name: string;
  readonly drainDelay: number;
  readonly grace: number;
  readonly cleanupTimeout: number;
}

export function checkLifecycleOptions(
  call: string,
  options: LifecycleOptions | undefined,
  defaultGrace = DEFAULT_GRACE,
): Settings {
  checkOptions(call, options);
  const {
    name = DEFAULT_NAME,
    drainDelay = 0,
    grace = defaultGrace,
    cleanupTimeout = 2000,
    onEvent,
    log,
  } = options ?? {};
  checkType(call, 'name', name, 'string');
  for (const [key, ms] of Object.entries({ drainDelay, grace, cleanupTimeout })) checkDuration(call, key, ms);
  checkOptional(call, 'onEvent', onEvent, 'function');
  checkLogOption(call, log);
  return { name, drainDelay, grace, cleanupTimeout };
}

/** Call once the log is in place, so that it gets the warning. `others` are further options that the caller takes. */
export function warnOfUnknownOptions(call: string, options: object | undefined, others: string[], ctx?: Context): void {
  checkKnownOptions(call, options, [...KNOWN, ...others], ctx);
}
