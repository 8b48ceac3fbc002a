import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { projectPath } from '../support/files.js';
import { run } from './install.js';

describe('the public API', () => {
  it('is what api-report.txt says; after an addition, run `npm run api-report`', async () => {
    const built = await run(projectPath(), process.execPath, ['scripts/api-report.js']);
    expect(built).to.equal(readFileSync(projectPath('api-report.txt'), 'utf8'));
  });
});
