import { type ArgumentsHost, createParamDecorator } from '@nestjs/common';
import { background, type Context } from '../../index.js';
import { type AnyRequest, contextOfRequest } from '../shared/request-and-response.js';

/**
 * `find(@RequestContext() ctx: Context)`: the request's context, with whatever middleware and guards have added through
 * `setRequestContext`. In a test with no `serveNest`, and in a handler that is not an HTTP route, it gives `background`.
 */
export function RequestContext(): ParameterDecorator {
  return createParamDecorator((_data: unknown, host: ArgumentsHost) => contextOf(host))();
}

function contextOf(host: ArgumentsHost): Context {
  if (host.getType() !== 'http') return background;
  return contextOfRequest(host.switchToHttp().getRequest<AnyRequest>());
}
