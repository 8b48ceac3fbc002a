// When a caller leaves, Nest unsubscribes from the Observable that its handler returned. A promise behind that Observable
// runs on all the same, and only a subscriber can learn of its end.
import { setImmediate } from 'node:timers';
import * as rxjs from 'rxjs';
import { type Context, endedBy } from '../../index.js';
import { logFailure } from '../../logging/log.js';
import { holdForAWhile } from '../shared/holds.js';

/**
 * @internal How many values the caller expects. A stream may have no end, so it is never outlasted. A message may be
 * answered either way, and counts as a stream from its first value on.
 */
export type Answers = 'one' | 'stream' | 'either';

/** @internal If `result` is an Observable, this gives one that keeps it subscribed for a while after the caller has left. */
export function outlastingCaller(ctx: Context, name: string, answers: Answers, result: unknown): unknown {
  if (answers === 'stream' || !rxjs.isObservable(result)) return result;
  let isSubscribed = false;
  const outlasting = new rxjs.Observable((subscriber) => {
    isSubscribed = true;
    follow(ctx, name, answers, result, subscriber);
  });
  if (hasLeft(ctx)) {
    // Nest may not subscribe at all for a caller that left while the handler ran. The handler's own hold lasts this turn.
    const release = holdForAWhile(ctx, name);
    setImmediate(() => {
      if (!isSubscribed) outlasting.subscribe({ error: (error) => logUnlessEnd(ctx, name, error) }).unsubscribe();
      release();
    });
  }
  return outlasting;
}

function follow(
  ctx: Context,
  name: string,
  answers: Answers,
  source: rxjs.Observable<unknown>,
  subscriber: rxjs.Subscriber<unknown>,
): void {
  // Unlike a subscription, this can also stop a source that emits inside the call of `subscribe`.
  const stop = new rxjs.Subject<void>();
  let needsOutlasting = true;
  let release: (() => void) | undefined;
  const noteEnd = (): void => {
    needsOutlasting = false;
    release?.();
  };
  const giveUp = (): void => {
    // The work has not ended, so it stays listed.
    release = undefined;
    stop.next();
  };

  subscriber.add(() => {
    if (!needsOutlasting || !hasLeft(ctx)) return stop.next();
    release = holdForAWhile(ctx, name, giveUp);
  });
  source.pipe(rxjs.takeUntil(stop)).subscribe({
    next(value) {
      if (answers === 'either') noteEnd();
      if (answers === 'either' && subscriber.closed) stop.next();
      subscriber.next(value);
    },
    error(error: unknown) {
      noteEnd();
      if (subscriber.closed) logUnlessEnd(ctx, name, error);
      else subscriber.error(error);
    },
    complete() {
      noteEnd();
      subscriber.complete();
    },
  });
}

function hasLeft({ err }: Context): boolean {
  return err !== undefined && err.cause !== 'finished';
}

/** Nest's exception filters are no longer listening. */
function logUnlessEnd(ctx: Context, name: string, error: unknown): void {
  if (!endedBy(ctx, error)) logFailure(name, error, ctx);
}
