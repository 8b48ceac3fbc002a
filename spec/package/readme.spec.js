// Runs the README's programs as they are printed, each with the command in its first line.
import { expect } from 'chai';
import { blocksIn, readPage, shapeOf } from '../support/manual.js';
import { startCommand } from '../support/program.js';
import { createReadersProject } from './manual-project.js';

const [SCRIPT, SERVER, TEST] = blocksIn(readPage('README.md'), ['js']);
const [SERVER_OUTPUT] = blocksIn(readPage('README.md'), ['text']);

describe("the README's", () => {
  let project;
  before(async () => (project = await createReadersProject()));

  function start(code) {
    const [, file] = /^\/\/ node (\S+)/.exec(code);
    project.write(file, code);
    return startCommand('sh', ['-c', 'exec "$0" "$1" 2>&1', process.execPath, file], { cwd: project.folder });
  }

  it('script cleans up after Ctrl-C, and dies of the signal', async () => {
    const program = start(SCRIPT);
    await program.waitFor(/working/);
    program.kill('SIGINT');
    expect(await program.exited).to.include({ signal: 'SIGINT', stdout: 'working\ncleaned up\n' });
  });

  it('server answers during a stop, with the output that is shown', async () => {
    const program = start(SERVER.replace('port: 8080', 'port: 0'));
    const [, port] = await program.waitFor(/port: (\d+)/);
    const answer = fetch(`http://127.0.0.1:${port}/report`).then((response) => response.text());
    await program.waitFor(/working/);
    program.kill('SIGINT');

    const { code, stdout } = await program.exited;
    expect(shapeOf(stdout)).to.eql(shapeOf(SERVER_OUTPUT));
    expect([code, await answer]).to.eql([0, 'finished\n']);
  });

  it('test passes', async () => {
    const { code, stdout } = await start(TEST).exited;
    expect(stdout).to.include('pass 1');
    expect(code).to.equal(0);
  });

  it("test fails if the work ends with another context's error", async () => {
    const mistaken = TEST.replace('every(subtree,', 'every(other,')
      .replace('const polling', 'const other = testContext().withCancel();\n$&')
      .replace('subtree.cancel();', '$& other.cancel();');
    const { code, stdout } = await start(mistaken).exited;
    expect(stdout).to.include('validation function is expected to return "true"');
    expect(code).to.equal(1);
  });
});
