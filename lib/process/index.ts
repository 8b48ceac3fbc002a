export { main, type MainOptions } from './main.js';
export { script } from './script.js';
export { signalContext, type SignalContextOptions } from './signals/signal-context.js';
export type { SignalOptions } from './signals/listen.js';
export { stopOnFile, type StopOnFileOptions } from './stop-file/stop-on-file.js';
export { stopOnSignal, type StopOnSignalOptions } from './signals/stop-on-signal.js';
export { StopRequest } from './triggers/stop-request.js';
