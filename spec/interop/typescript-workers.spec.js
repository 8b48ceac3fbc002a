import { itRunsTypeScriptOrAdvises } from '../support/typescript-workers.js';
import { toolPath } from './tools/index.js';

// CI runs these specs on the latest release of each major version, and this one fails in other ways.
describe('a worker in TypeScript, on the first release of Node 22 that `engines` admits', () => {
  itRunsTypeScriptOrAdvises(() => toolPath('node22first/bin/node'));
});
