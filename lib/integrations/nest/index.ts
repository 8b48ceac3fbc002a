export { RequestContext } from './request-context.js';
export { serveNest, type ServeNestOptions } from './serve-nest.js';
