export { main } from './main.js';
export { signalContext } from './signal-context.js';
export type { SignalOptions } from './signals.js';
export { stopOnFile } from './stop-on-file.js';
export { stopOnSignal } from './stop-on-signal.js';
export { StopRequest } from './stop-request.js';
