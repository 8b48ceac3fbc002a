// When a caller leaves, Nest unsubscribes from the Observable that its handler returned. A promise behind that Observable
// runs on all the same, and only a subscriber can learn of its end.
import { setImmediate } from 'node:timers';
import * as rxjs from 'rxjs';
import { type Context, endedBy } from '../../index.js';
import { logFailure } from '../../logging/log.js';
import { overInAMinute } from '../../work/presumed.js';
import { holdForAWhile } from '../shared/holds.js';

/**
 * @internal How many values the caller expects. A stream of events may be silent for ever, so it is never outlasted.
 * A message or a gRPC stream may be answered either way, and counts as a stream from its first value on.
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
  // Until `subscribe` has returned there is no subscription, and a source may emit without end inside that call.
  const stopped = new rxjs.Subject<void>();
  const subscription = new rxjs.Subscription(() => stopped.next());
  let needsOutlasting = true;
  let hasEmitted = false;
  let release: (() => void) | undefined;
  const noteEnd = (): void => {
    needsOutlasting = false;
    release?.();
  };
  const giveUp = (): void => {
    // The work has not ended, so it stays listed.
    release = undefined;
    subscription.unsubscribe();
  };

  subscriber.add(() => {
    if (needsOutlasting && hasLeft(ctx)) {
      release = holdForAWhile(ctx, name, { onGiveUp: giveUp, isOver: overInAMinute() });
      return;
    }
    // An interceptor such as `timeout` has unsubscribed, which must take effect at once. Then no sign of the end can come.
    if (needsOutlasting && !hasEmitted && !ctx.err) holdForAWhile(ctx, name, { isOver: overInAMinute() });
    subscription.unsubscribe();
  });
  const toSource = source.pipe(rxjs.takeUntil(stopped)).subscribe({
    next(value) {
      hasEmitted = true;
      if (answers === 'either') noteEnd();
      if (answers === 'either' && subscriber.closed) subscription.unsubscribe();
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
  subscription.add(toSource);
}

function hasLeft({ err }: Context): boolean {
  return err !== undefined && err.cause !== 'finished';
}

/** Nest's exception filters are no longer listening. */
function logUnlessEnd(ctx: Context, name: string, error: unknown): void {
  if (!endedBy(ctx, error)) logFailure(name, error, ctx);
}
