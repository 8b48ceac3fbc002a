import {
  chmodSync,
  chownSync,
  existsSync,
  lstatSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import sinon from 'sinon';
import { createLifecycle } from 'stoptree';
import { stopOnFile, StopRequest } from 'stoptree/process';
import { checkedRoot } from '../support/context.js';
import { tempFolder } from '../support/files.js';
import { createEmpty, createStale, stopFolder } from '../support/stop-files.js';
import { afterSpec } from '../support/teardown.js';

/** A lifecycle in this process that watches `dir`, on a clock that the spec moves. */
function watch(dir) {
  const clock = sinon.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  const warnings = [];
  sinon.stub(console, 'error').callsFake((_, text) => warnings.push(text));
  const app = createLifecycle(checkedRoot());
  afterSpec(() => app.stop());
  stopOnFile(app, { dir });
  return { app, clock, warnings };
}

describe('stopOnFile', () => {
  it('notices the request within 200 ms, replies once stopped, and leaves both files and no timer', async () => {
    const { dir, request, reply } = stopFolder();
    const { app, clock, warnings } = watch(dir);
    app.defer('look', () => expect(existsSync(reply)).to.equal(false));
    clock.tick(1000);
    createEmpty(request);
    clock.tick(200);
    expect(app.phase).to.equal('stopping');
    const { clean, cause } = await app.stopped;
    expect(cause).to.be.instanceOf(StopRequest).and.include({ source: 'file', signal: undefined });
    expect([clean, warnings, clock.countTimers()]).to.eql([true, [], 0]);
    expect([existsSync(request), readFileSync(reply, 'utf8')]).to.eql([true, '']);
  });

  it('replies also after a stop that the file did not ask for', async () => {
    const { dir } = stopFolder();
    const { app, clock } = watch(dir);
    await app.stop();
    expect([readdirSync(dir), clock.countTimers()]).to.eql([['process.stopped'], 0]);
  });

  it('removes the files of an earlier run, and does not obey them', () => {
    const { dir, request, reply } = stopFolder();
    [request, reply].forEach(createStale);
    const { app, clock } = watch(dir);
    clock.tick(1000);
    expect([app.phase, readdirSync(dir)]).to.eql(['running', []]);
  });

  it('obeys a request that came after the process began but before the call', () => {
    const { dir, request } = stopFolder();
    createEmpty(request);
    const { app, clock } = watch(dir);
    clock.tick(200);
    expect(app.phase).to.equal('stopping');
  });

  it('follows no symlink in place of either file, and warns once', async () => {
    const { dir, request, reply } = stopFolder();
    const target = join(dir, 'precious');
    writeFileSync(target, 'data');
    for (const path of [request, reply]) symlinkSync(target, path);
    const { app, clock, warnings } = watch(dir);
    clock.tick(1000);
    expect(app.phase).to.equal('running');
    await app.stop();
    expect([lstatSync(reply).isFile(), readFileSync(target, 'utf8')]).to.eql([true, 'data']);
    expect(warnings).to.eql([
      `stoptree: cannot obey ${request}: it is not a plain file that belongs to this user or to root`,
    ]);
  });

  it("does not obey another user's file", () => {
    const { dir, request } = stopFolder();
    createEmpty(request);
    // Only root can give a file away, and anyone else can only pretend to be another.
    if (process.getuid() === 0) chownSync(request, 65534, 65534);
    else sinon.stub(process, 'geteuid').returns(process.getuid() + 1);
    const { app, clock, warnings } = watch(dir);
    clock.tick(1000);
    expect([app.phase, warnings.length]).to.eql(['running', 1]);
  });

  it('only warns over a missing folder', async () => {
    const { app, clock, warnings } = watch(join(tempFolder(), 'missing'));
    clock.tick(1000);
    expect((await app.stop()).clean).to.equal(true);
    expect(warnings.join('\n')).to.match(/^stoptree: cannot write .*process\.stopped: ENOENT.*$/);
  });

  it('only warns over a read-only folder, and does not obey the old request that it cannot remove', async () => {
    const { dir, request, startApp } = stopFolder();
    createStale(request);
    chmodSync(dir, 0o555);
    afterSpec(() => chmodSync(dir, 0o755));
    const program = startApp('unprivileged');
    await program.waitFor(/ready, running/);
    program.kill('SIGTERM');
    const { code, stderr } = await program.exited;
    expect(code).to.equal(0);
    expect(stderr).to.match(/cannot remove the old .*process\.stop: EACCES[^]*cannot write .*stopped: EACCES/);
  });

  it('keeps no process alive', async () => {
    expect(await stopFolder().startApp('no work').exited).to.include({ code: 0, stderr: '' });
  });
});
