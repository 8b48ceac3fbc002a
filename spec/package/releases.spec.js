// The tarballs in releases/ were made by `npm pack` at each release.
import { expect } from 'chai';
import { projectPath } from '../support/files.js';
import { installFrom, run, tarball } from './install.js';

const RELEASES = ['0.1.0', '0.2.0', '0.3.0'];

describe('beside a copy of an earlier release', () => {
  let folder;
  before(async () => {
    folder = await installFrom(await tarball());
    const aliases = RELEASES.map((version) => {
      return `stoptree-${version}@file:${projectPath(`spec/package/releases/stoptree-${version}.tgz`)}`;
    });
    await run(folder, 'npm', ['install', '--no-audit', '--no-fund', '--ignore-scripts', ...aliases]);
  });

  const finished = (what) => ({ clean: true, done: [what], cancelled: [], abandoned: [] });

  for (const older of RELEASES.map((version) => `stoptree-${version}`)) {
    for (const [contexts, owners] of [
      ['stoptree', 'stoptree'],
      ['stoptree', older],
      [older, 'stoptree'],
      [older, older],
    ]) {
      it(`work of both is waited for, with contexts of ${contexts} and a lifecycle of ${owners}, for ${older}`, async () => {
        const results = JSON.parse(
          await run(folder, process.execPath, ['beside.js', contexts, owners, 'stoptree', older]),
        );
        expect(results).to.have.keys('stoptree', older);
        for (const [copy, { handler, deferred, step, loop, stuck }] of Object.entries(results)) {
          expect(handler, `a handler of ${copy}`).to.eql(finished('handler'));
          if (owners === 'stoptree') expect(deferred.cancelled, `a lifecycle of ${copy}`).to.eql(['mailer']);
          // Release 0.1.0 knows nothing of steps, or of loops outside a service.
          if ([contexts, owners, copy].includes('stoptree-0.1.0')) continue;
          expect([step, loop], `a step and a loop of ${copy}`).to.eql([finished('step'), finished('run')]);
          expect(stuck, `a stuck step of ${copy}`).to.eql({
            clean: false,
            done: [],
            cancelled: ['deaf'],
            abandoned: ['deaf'],
          });
        }
      });
    }
  }
});
