import './check-version.js';

export { addService } from './add-service.js';
export { callContext, setCallContext, setTrailers } from './call.js';
export { type CallOptions, callStream, callUnary } from './client.js';
export type { AsyncHandlers } from './handler-types.js';
export { createGrpcServer, serveGrpc, type ServeGrpcOptions } from './server.js';
export { StatusError } from './status-error.js';
