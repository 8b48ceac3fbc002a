export type { ServeOptions } from './serve-options.js';
export { serveTcp, type ServeTcpOptions } from './serve-tcp.js';
