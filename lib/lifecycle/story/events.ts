// Everything that a lifecycle has to tell goes through one stream of these events. They carry all the facts that are
// needed to put them into words, so whoever prints them never asks the lifecycle. `onEvent` gets the public part.

import type { Outcome } from '../../work/outcome.js';
import type { LifecycleEvent } from '../contract.js';

type Public<Type> = Extract<LifecycleEvent, { type: Type }>;

export interface Stopping extends Public<'stopping'> {
  /** How long it is until the drain. */
  delay: number;
  isAfterFailure: boolean;
}

export interface Waiting extends Public<'waiting'> {
  /** How long it is until the drain. */
  delay: number;
  isGraceOver: boolean;
}

export interface Failed extends Public<'failed'> {
  /** A failure of the lifecycle goes into the report unless it comes too late. Others are only events. */
  effect: 'reported' | 'too late' | 'none';
  /** A cleanup failed only because it worked under the lifecycle's context, which is done by then. */
  usedEndedContext?: boolean;
}

export type Unowned = Public<'unowned'>;

export interface Stopped {
  type: 'stopped';
  outcome: Outcome;
}

export type InternalEvent =
  Stopping | Waiting | Failed | Stopped | Public<'draining' | 'cancelling' | 'restarting' | 'unowned'>;

export function publicPartOf(event: InternalEvent): LifecycleEvent {
  switch (event.type) {
    case 'stopping':
      return { type: event.type, cause: event.cause, grace: event.grace };
    case 'waiting':
      return { type: event.type, running: event.running, remaining: event.remaining };
    case 'failed':
      return { type: event.type, kind: event.kind, name: event.name, error: event.error };
    case 'stopped':
      return { type: event.type, report: event.outcome.report };
    default:
      return event;
  }
}
