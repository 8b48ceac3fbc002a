import { readdirSync, readFileSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { projectPath } from '../support/files.js';
import { startCommand } from '../support/program.js';
import { rejection } from '../support/promises.js';
import { installFrom, lend, run, tarball, toolPath } from './install.js';

const manifest = JSON.parse(readFileSync(projectPath('package.json'), 'utf8'));
const ENTRY_POINTS = Object.keys(manifest.exports)
  .filter((path) => !path.endsWith('.json'))
  .map((path) => `stoptree${path.slice(1)}`);
/** The entry points that load an optional peer. Those for Fastify, pg and ESLint take only types from theirs. */
const PEERS = { 'stoptree/grpc': ['@grpc/grpc-js'], 'stoptree/nest': ['@nestjs/common', '@nestjs/core', 'rxjs'] };
const SOURCES = { 'a packed tarball': tarball, 'a git URL': () => `git+${pathToFileURL(projectPath()).href}` };

describe("the package's peers", () => {
  it('are optional and of any version, so that none blocks an install', () => {
    for (const [name, range] of Object.entries(manifest.peerDependencies)) {
      expect([name, range, manifest.peerDependenciesMeta[name]]).to.deep.equal([name, '*', { optional: true }]);
    }
  });
});

for (const [title, source] of Object.entries(SOURCES)) {
  describe(`the package, installed from ${title}`, () => {
    let folder;
    before(async () => (folder = await installFrom(await source())));

    async function expectToLoad(name) {
      const imported = await run(folder, process.execPath, ['load.cjs', 'import', name]);
      const required = await run(folder, process.execPath, ['load.cjs', 'require', name]);
      expect(JSON.parse(imported)).to.deep.equal(Object.keys(await import(name)));
      expect(required).to.equal(imported);
    }

    it('installs nothing else', () => {
      const packages = readdirSync(join(folder, 'node_modules')).filter((name) => !name.startsWith('.'));
      expect(packages).to.deep.equal(['stoptree']);
    });

    for (const name of ENTRY_POINTS.filter((each) => !(each in PEERS))) {
      it(`loads ${name} by import and by require`, () => expectToLoad(name));
    }

    for (const [name, peers] of Object.entries(PEERS)) {
      it(`names what ${name} needs, and loads it once that is there`, async () => {
        for (const how of ['import', 'require']) {
          const error = await rejection(run(folder, process.execPath, ['load.cjs', how, name]));
          expect(/Cannot find package '(.+?)'/.exec(error.stderr)?.[1]).to.be.oneOf(peers);
        }
        lend(folder, ...peers);
        await expectToLoad(name);
        // The next entry point must load with no peer but its own.
        for (const peer of peers) unlinkSync(join(folder, 'node_modules', peer));
      });
    }

    it('gives one copy to require and import', async () => {
      expect(await run(folder, process.execPath, ['one-copy.cjs'])).to.equal('true\n');
    });

    it('runs the command', async () => {
      expect(await run(folder, join(folder, 'node_modules/.bin/stoptree'), ['--version'])).to.include(manifest.version);
    });

    it('stops a program on a signal', async () => {
      const program = startCommand(process.execPath, ['daemon.js'], { cwd: folder });
      await program.waitFor(/running/);
      program.kill('SIGTERM');
      expect(await program.exited).to.include({ code: 0, stdout: 'running\ndrained\ncleaned up\n' });
    });
  });
}

describe('the tarball', () => {
  it('passes publint', async () => {
    expect(await run(projectPath(), toolPath('.bin/publint'), ['run', await tarball(), '--strict'])).to.include(
      'All good',
    );
  });

  it('passes are-the-types-wrong, under every resolution', async () => {
    const args = [await tarball(), '--no-definitely-typed', '--format', 'ascii'];
    expect(await run(projectPath(), toolPath('.bin/attw'), args)).to.include('stoptree/testing');
  });
});
