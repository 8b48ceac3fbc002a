export type { ServeOptions } from './options.js';
export { serveTcp, type ServeTcpOptions } from './serve-tcp.js';
