import { checkOptions } from '../base/arguments.js';
import { quote } from '../base/text.js';
import type { Context } from '../context/types.js';
import { warning } from './line.js';
import { logOnce } from './log.js';

/**
 * A misspelt option would silently leave its default in force. It gets one warning, under `ctx`, and no error, since the
 * types allow an object with more in it.
 */
export function checkKnownOptions(
  call: string,
  options: object | undefined,
  known: readonly string[],
  ctx?: Context,
): void {
  if (options === undefined) return;
  checkOptions(call, options);
  for (const option of Object.keys(options)) {
    if (known.includes(option)) continue;
    const message = `${call}: ignoring the unknown option ${quote(option)}. It takes ${known.join(', ')}.`;
    logOnce(warning('unknown-option', message, { option }), ctx);
  }
}
