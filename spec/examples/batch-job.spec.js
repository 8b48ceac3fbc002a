import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { tempFolder } from '../support/files.js';
import { startProgram } from '../support/program.js';

describe('the batch job example', () => {
  it('saves its place and exits with 130 on Ctrl-C, and the next run finishes with 0', async () => {
    const progressFile = join(tempFolder(), 'progress.txt');
    const first = startProgram('examples/batch-job.ts', [progressFile, '1000']);
    await first.waitFor(/converted row 1\n/);
    first.killGroup('SIGINT');
    const { code, stdout } = await first.exited;
    const done = Number(readFileSync(progressFile, 'utf8'));
    expect(code).to.equal(130);
    expect(stdout.match(/converted row/g)).to.have.length(done);

    const second = startProgram('examples/batch-job.ts', [progressFile, String(done + 1)]);
    expect(await second.exited).to.include({ code: 0, stdout: `converted row ${done + 1}\n` });
  });
});
