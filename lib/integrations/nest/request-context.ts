import { type ArgumentsHost, createParamDecorator } from '@nestjs/common';
import { background, type Context } from '../../index.js';
import { type AnyRequest, contextOfRequest } from '../shared/request-and-response.js';
import { contextOfStartingHandler } from './handlers.js';

/**
 * `find(@RequestContext() ctx: Context)`: the request's context, with whatever middleware and guards have added through
 * `setRequestContext`. A GraphQL resolver gets that of its request too. A gRPC handler gets that of its call, with the
 * caller's deadline. The handler of a gateway's or a microservice's message gets one that ends with its reply, or when
 * its caller leaves. Without `serveNest`, as in a test, it gives `background`.
 *
 * No stop reaches that, so `main` names a step that still runs below it, and does not exit with 0. The context of an
 * event does not end with its sender. In a guard on Fastify, `setRequestContext` takes `request.raw`.
 */
export function RequestContext(): ParameterDecorator {
  return createParamDecorator((_data: unknown, host: ArgumentsHost) => contextOf(host))();
}

function contextOf(host: ArgumentsHost): Context {
  if (host.getType() !== 'http') return contextOfStartingHandler() ?? background;
  return contextOfRequest(host.switchToHttp().getRequest<AnyRequest>());
}
