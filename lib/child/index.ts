export { ProcessError } from './process-error.js';
export { runProcess, type RunProcessOptions } from './run-process.js';
