import * as common from '@nestjs/common';
import type { INestApplication } from '@nestjs/common';
import * as rxjs from 'rxjs';
import { unsupported } from '../unsupported.js';

/** The fields of `Internals`. A method is checked where it is wrapped. */
const PRIVATE_FIELDS = [
  'isInitialized',
  'appOptions',
  'unsubscribeFromProcessSignals',
  'middlewareModule',
  'routesResolver.routerExceptionsFilter',
  'routesResolver.routerExplorer.executionContextCreator.interceptorsConsumer',
  'routesResolver.routerExplorer.executionContextCreator.pipesConsumer',
];

/** @internal It goes by what a release has, since a bundled program has no package.json to read. */
export function checkVersions(call: string, app: INestApplication): void {
  // Nest 10 added the decorator for this HTTP method.
  if (!('Search' in common)) throw new Error(`${call}: stoptree needs @nestjs/core and @nestjs/common 10 or later.`);
  if (!('tap' in rxjs)) throw new Error(`${call}: stoptree needs rxjs 7.2 or later.`);
  for (const path of PRIVATE_FIELDS) {
    const field = path
      .split('.')
      .reduce<unknown>((owner, key) => (owner as Record<string, unknown> | undefined)?.[key], app);
    if (field === undefined) throw unsupported('Nest', path);
  }
}
