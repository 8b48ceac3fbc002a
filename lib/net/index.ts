export type { ServeOptions } from './options.js';
export { serveTcp } from './serve-tcp.js';
