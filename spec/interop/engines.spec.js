import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { projectPath } from '../support/files.js';
import { startCommand } from '../support/program.js';
import { toolPath } from './tools/index.js';

const manifest = JSON.parse(readFileSync(projectPath('package.json'), 'utf8'));

describe('the first release of Node 22 that `engines` admits', () => {
  const run = (...args) => startCommand(toolPath('node22first/bin/node'), args).exited;

  it('is the one that these specs run', async () => {
    const [, release] = /^v(\d+\.\d+)\.0$/m.exec((await run('--version')).stdout);
    expect(manifest.engines.node).to.equal(`^20.19 || >=${release}`);
  });

  it('loads every entry point', async () => {
    const paths = Object.keys(manifest.exports).filter((path) => !path.endsWith('.json'));
    const imports = paths.map((path) => `import 'stoptree${path.slice(1)}';`).join('');
    expect(await run('--input-type=module', '--eval', imports)).to.include({ code: 0, stderr: '' });
  });

  it('runs the example service through a stop', async () => {
    const { code, stdout } = await run('--import', 'tsx', 'examples/service/demo.ts');
    expect(code).to.equal(0);
    expect(stdout).to.match(/the service +exited with 143/);
  });

  // The oldest Node 20 differs from the later releases in the same two ways.
  for (const [file, title] of [
    ['integrations/nest-microservices', 'tells of a call that loses its connection during the drain'],
    ['process/unwrapped', "goes on with 'warn', in Node's mode strict"],
  ]) {
    it(`passes the spec "${title}"`, async () => {
      const runner = ['--experimental-require-module', 'spec/support/run-specs.js'];
      const { code, stdout, stderr } = await run(...runner, `spec/${file}.spec.js`, title);
      expect(code, stdout + stderr).to.equal(0);
    });
  }
});
