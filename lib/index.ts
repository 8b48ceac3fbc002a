export { background, isContext } from './context/context.js';
export { endedBy } from './context/ended-by.js';
export { ContextError, isContextError } from './context/error.js';
export { formatSnapshot, snapshot, type SnapshotOptions } from './context/snapshot/snapshot.js';
export type { CancelContext, Context, ContextOptions, Snapshot } from './context/types.js';
export { createKey, type Key } from './context/values.js';
export { createLifecycle } from './lifecycle/lifecycle.js';
export { stopAll } from './lifecycle/stop-all.js';
export type {
  Lifecycle,
  LifecycleEvent,
  LifecycleOptions,
  RestartOptions,
  ServiceOptions,
  StopOptions,
  Stopper,
} from './lifecycle/contract.js';
export type { LogEntry } from './logging/line.js';
export { all, type AllOptions } from './tasks/all.js';
export { any } from './tasks/any.js';
export { consume, type ConsumeOptions } from './tasks/consume.js';
export { detach } from './tasks/detach.js';
export { every, type EveryOptions } from './tasks/every.js';
export { forEach, type ForEachOptions } from './tasks/for-each.js';
export { iterate } from './tasks/iterate.js';
export { createLimiter } from './tasks/limiter.js';
export { retry, type RetryOptions } from './tasks/retry.js';
export { sleep } from './tasks/wait.js';
export { step, type StepOptions } from './tasks/step.js';
export { group, type GroupOptions } from './tasks/task-group.js';
export type { Task } from './tasks/task.js';
export { wait } from './tasks/wait.js';
export type { StopReport } from './work/outcome.js';
