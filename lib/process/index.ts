export { main, type MainOptions } from './main.js';
export { signalContext, type SignalContextOptions } from './signal-context.js';
export type { SignalOptions } from './signals.js';
export { stopOnFile, type StopOnFileOptions } from './stop-on-file.js';
export { stopOnSignal, type StopOnSignalOptions } from './stop-on-signal.js';
export { StopRequest } from './stop-request.js';
