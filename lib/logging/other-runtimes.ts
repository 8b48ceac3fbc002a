import { runtime } from '../base/runtime.js';
import type { Context } from '../context/types.js';
import { type Sink, warning } from './line.js';
import { logOnce } from './log.js';

/** What matters most of the table in docs/deploying.md. */
const LIMITS = {
  Bun: 'the exit cannot see a server, command or file operation that was started without stoptree',
  Deno: 'a stop can only estimate when an answer has been delivered, and the exit cannot see a command or worker that was started without stoptree',
};

/** On Bun and Deno, says once what cannot be promised there. */
export function tellOfRuntime(ctx?: Context, otherwise?: Sink): void {
  const name = runtime();
  if (name === 'Node') return;
  const message = `on ${name}, ${LIMITS[name]}. See "Bun and Deno" in docs/deploying.md`;
  logOnce(warning('runtime-limits', message, { runtime: name }), ctx, otherwise && { otherwise });
}
