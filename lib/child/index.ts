export { ProcessError } from './run-process.js';
export { runProcess, type RunProcessOptions } from './run-process.js';
