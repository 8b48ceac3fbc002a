export { ProcessError } from './process-error.js';
export { runProcess } from './run-process.js';
