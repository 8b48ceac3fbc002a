export { adminHandler, type AdminOptions } from './admin-handler.js';
export { requestContext } from './exchange.js';
export { httpHandler } from './http-handler.js';
export { serveHttp } from './serve-http.js';
export { startAdmin } from './start-admin.js';
