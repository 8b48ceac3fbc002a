// What `main` has to tell besides its lifecycle's events, as data and in words for an operator.

import { counted, plural, printable, quote } from '../base/text.js';
import { failure, type Line, warning } from '../logging/line.js';
import type { StopRequest } from './triggers/stop-request.js';

/** What would otherwise go wrong in silence. Each is plain data, and its type is the `event` of its log entry. */
export type Warning =
  | { type: 'setup-stalled' }
  | { type: 'rejection-heard' }
  | { type: 'pool-busy' }
  | { type: 'thread-busy'; threadId: number }
  | { type: 'output-cut'; stream: 'stdout' | 'stderr' }
  | { type: 'unserved-server'; address: string; connections: number }
  | { type: 'steps-cut'; count: number; oldest: string }
  | { type: 'early-exit'; code: number; at: string | undefined; cleanups: string[] }
  | { type: 'exit-listener-failed'; error: unknown };

/** `count` is the number of this signal among those that have counted, from 1. */
export interface Signalled {
  request: StopRequest;
  count: number;
}

export type Warn = (warning: Warning) => void;

const STALLED =
  'setup has not returned, and the event loop is empty. Unless it waits for a signal or for something unref()ed, ' +
  'nothing can ever settle it. A signal stops the program';

const REJECTION_HEARD =
  'an unhandled rejection stops the program, although another listener heard it too. ' +
  "To log such rejections and go on, as Next.js needs, give main the option unhandledRejections: 'warn'";

const IF_BLOCKED = 'If it is blocked, Node cannot exit until it returns; a signal now kills the process';

export const TRACE_HINT = 'To see the lines where they wait, run with STOPTREE_TRACE=1';

export function warningLine(event: Warning): Line {
  const { type, ...fields } = event;
  if (event.type === 'exit-listener-failed') return failure(type, "an 'exit' listener failed", event.error);
  return warning(type, messageOf(event), fields);
}

function messageOf(event: Exclude<Warning, { type: 'exit-listener-failed' }>): string {
  switch (event.type) {
    case 'setup-stalled':
      return STALLED;
    case 'rejection-heard':
      return REJECTION_HEARD;
    case 'pool-busy':
      return `a file operation or name lookup is still running in the thread pool. ${IF_BLOCKED}`;
    case 'thread-busy':
      return `worker thread ${event.threadId} is still busy. ${IF_BLOCKED}`;
    case 'output-cut':
      return `cut off a stream that was still being piped to ${event.stream}. Wait for it in app.service or app.session`;
    case 'unserved-server': {
      const server = `the server on ${printable(event.address)}, which has ${plural(event.connections, 'connection')}`;
      return `nothing drained ${server}. Run it in app.service with serveHttp, serveNest, serveGrpc or serveTcp`;
    }
    case 'steps-cut': {
      const fact = `cut off ${plural(event.count, 'step')} that no stop reaches, of which the oldest is ${quote(event.oldest)}`;
      return `${fact}. Derive its context from main's, not from background. For a request, use a serve function`;
    }
    case 'early-exit': {
      const caller = event.at === undefined ? '' : ` at ${printable(event.at)}`;
      const names = counted(event.cleanups.map(printable)).join(', ');
      return `process.exit(${event.code})${caller} skipped these cleanups: ${names}. Call app.stop() instead, or return from a script`;
    }
  }
}

/** For a rejection that stops nothing. */
export function rejectionLine(error: unknown): Line {
  return { ...failure('unhandled-rejection', 'going on after an unhandled rejection', error), level: 'warn' };
}

/** The first signal is told by the stop that it begins. */
export function signalLine({ request, count }: Signalled, { isStopping }: { isStopping: boolean }): Line | undefined {
  const signal = request.toString();
  const line = (message: string): Line => warning('signal', message, { signal, count });
  if (count > 2) return line(`a third signal (${signal}): exiting at once`);
  if (!isStopping) return undefined;
  if (count === 2) return line(`a second signal (${signal}): no more grace; a third exits at once`);
  return { ...line(`${signal}: already stopping; a second signal ends the grace`), level: 'info' };
}
