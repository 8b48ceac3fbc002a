export { runWorker, type RunWorkerOptions } from './run-worker.js';
export { type ContextHandle, joinContext, shareContext } from './share.js';
export { workerMain } from './worker-main.js';
