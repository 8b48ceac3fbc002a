import { isObject, refuse } from '../base/arguments.js';
import { fieldOf } from '../base/failures.js';
import { Entry, Group, NOWHERE } from '../work/group.js';
import type { Lifecycle } from './contract.js';

/** Marks a lifecycle for every copy of this package, and takes what must finish between its stop and `main`'s exit. */
export const EXIT_HOLDS = Symbol.for('stoptree.lifecycle');

/** Releases 0.1.0 and 0.2.0 have an array in its place, so `push` is all that one copy may ask of another's. */
export class ExitHolds {
  readonly group = new Group(undefined);

  push(until: Promise<unknown>): void {
    const entry = this.group.add(new Entry('chore', 'exit hold', NOWHERE));
    void Promise.allSettled([until]).then(() => entry.end());
  }
}

type Branded = Lifecycle & { readonly [EXIT_HOLDS]: Pick<ExitHolds, 'push'> };

export function isLifecycle(value: unknown): value is Lifecycle {
  return isObject(value) && EXIT_HOLDS in value;
}

export function checkLifecycle(call: string, app: unknown): void {
  if (!isLifecycle(app)) refuse(call, "app must be a Lifecycle: from createLifecycle, or setup's second argument", app);
}

export function holdExit(app: Lifecycle, until: Promise<unknown>): void {
  (app as Branded)[EXIT_HOLDS].push(until);
}

/** Marks the cause of a stop that came from outside the process. */
export const STOP_REQUEST = /* @__PURE__ */ Symbol.for('stoptree.stopRequest');

export function isFromOutside(cause: unknown): boolean {
  return fieldOf(cause, STOP_REQUEST) === true;
}
