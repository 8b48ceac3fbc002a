import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import * as stoptree from 'stoptree';
import { pipeline, read } from 'stoptree/stream';
import { assertReleased } from 'stoptree/testing';
import { projectPath, tempFolder } from '../support/files.js';
import { never, rejection } from '../support/promises.js';

describe('a second copy of the package', () => {
  let other;
  before(async () => {
    const folder = tempFolder();
    for (const path of ['dist', 'package.json']) cpSync(projectPath(path), join(folder, path), { recursive: true });
    const load = (path) => import(pathToFileURL(join(folder, 'dist', path)).href);
    other = { ...(await load('index.js')), ...(await load('testing/index.js')) };
  });

  it('makes contexts and errors that this one recognizes', () => {
    const ctx = other.background.withTimeout(0, { name: 'theirs' });
    expect(ctx.err).not.to.be.instanceOf(stoptree.ContextError);
    expect(stoptree.isContext(ctx)).to.equal(true);
    expect(stoptree.isContextError(ctx.err)).to.equal(true);
    expect(stoptree.endedBy(ctx, ctx.err)).to.equal(true);
    expect(stoptree.snapshot(ctx)).to.include({ name: 'theirs', state: 'done' });
  });

  it("makes errors that are not taken for a library's own AbortError", () => {
    const [ours, theirs] = [stoptree.background.withCancel(), other.background.withCancel()];
    for (const ctx of [ours, theirs]) ctx.cancel();
    expect(stoptree.endedBy(ours, theirs.err)).to.equal(false);
  });

  it('shares keys with this one', () => {
    const key = other.createKey('user');
    expect(stoptree.background.withValue(key, 'ada').value(key)).to.equal('ada');
  });

  it('makes contexts that cancel all work of this one, which releases what it derives', async () => {
    const { all, consume, every, iterate, sleep, wait } = stoptree;
    const ctx = other.testContext();
    const idle = () => new PassThrough();
    const work = [
      sleep(ctx, Infinity),
      wait(ctx, never()),
      all(ctx, [(own) => own.done]),
      iterate(ctx, idle()).next(),
      consume(ctx, idle(), () => {}),
      every(ctx, 60_000, () => {}),
      read(ctx, idle()),
      pipeline(ctx, idle(), idle()),
    ];
    ctx.cancel();
    for (const error of await Promise.all(work.map(rejection))) expect(error).to.equal(ctx.err);
    assertReleased(ctx);
  });
});
