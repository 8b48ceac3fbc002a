import type { Task } from '../tasks/task.js';
import { wait } from '../tasks/wait.js';
import { beginWork, deriveUnnamed, openGroup } from '../work/begin.js';
import type { Backoff } from './backoff.js';
import { runService } from './service.js';
import type { StopSequence } from './stop-sequence.js';
import { LifecycleWork } from './work.js';

/**
 * A service with `stopOn: 'cleanup'`. It lives outside the lifecycle's tree and is no part of the work that the grace
 * waits for. Its cleanup drains it, and waits for it and for its steps.
 */
export function startSupportingService(
  sequence: StopSequence,
  name: string,
  run: Task<unknown>,
  backoff: Backoff | undefined,
): void {
  const context = deriveUnnamed(sequence.context.withoutCancel(), name);
  // This lists it in the lifecycle's snapshots. It ends before the drain, or the lifecycle would wait for it twice.
  const listing = beginWork(context, 'server', name);
  const work = new LifecycleWork(context, openGroup(context));

  sequence.cleanups.add({
    name,
    async run(ctx, cause) {
      listing.end();
      context.drain(cause);
      try {
        if (!work.group.isIdle) await wait(ctx, work.group.whenIdle());
      } finally {
        context.cancel(cause);
        work.close();
      }
    },
  });
  // The context must also end if the cleanup never gets its turn.
  void sequence.stopped.then(() => {
    listing.end();
    context.cancel();
  });
  void runService(sequence, { context, work }, name, run, backoff);
}
