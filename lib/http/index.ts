export { adminHandler, type AdminOptions } from '../admin/admin-handler.js';
export { startAdmin, type StartAdminOptions } from '../admin/start-admin.js';
export { httpStatus, timeoutHeaders } from './deadlines.js';
export { requestContext, setRequestContext } from './exchange.js';
export { httpHandler } from './http-handler.js';
export { serveHttp, type ServeHttpOptions } from './serve-http.js';
