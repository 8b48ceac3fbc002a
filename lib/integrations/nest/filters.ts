import type { ArgumentsHost } from '@nestjs/common';
import { type AnyRequest, contextOfRequest } from '../exchange.js';
import { holdUnawaited } from '../hold-stop.js';
import { patchNest } from './wrap-method.js';

interface Filter {
  func: (exception: unknown, host: ArgumentsHost) => unknown;
}

/** @internal Nest does not await an exception filter. `factory` is what builds the filters of routes or of middleware. */
export function waitForFilters(factory: object): void {
  patchNest(factory, 'createConcreteContext', (create, args) => (create(...args) as Filter[]).map(waitedFilter));
}

function waitedFilter(filter: Filter): Filter {
  return {
    ...filter,
    func(exception, host) {
      const result = filter.func(exception, host);
      return holdUnawaited(contextOfRequest(host.getArgByIndex<AnyRequest>(0)), 'exception filter', result);
    },
  };
}
