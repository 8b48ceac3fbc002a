import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { expect } from 'chai';
import { blocksUnder } from '../support/manual.js';
import { startCommand } from '../support/program.js';
import { afterSpec } from '../support/teardown.js';
import { createReadersProject } from './manual-project.js';

// A charge stays in flight until just after the event that UNTIL names.
const READERS_CODE = `
  import { once } from 'node:events';
  import { sleep, wait } from 'stoptree';

  const EVENTS = {
    drain: (ctx) => ctx.untilDrain.done,
    never: (ctx) => ctx.done,
    SIGTERM: () => once(process, 'SIGTERM'),
    SIGUSR2: () => once(process, 'SIGUSR2'),
  };
  globalThis.charge = async (ctx, order) => {
    const event = EVENTS[process.env.UNTIL](ctx);
    console.error('charging');
    await wait(ctx, event);
    await sleep(ctx, 1);
    return order.repeat(Number(process.env.COPIES ?? 1));
  };
  globalThis.flushLogs = async () => console.error('flushed');
`;
const ARGS = ['--import', 'tsx', '--import', './readers-code.js', 'main.ts'];

const call = (id) => `${JSON.stringify({ jsonrpc: '2.0', id, method: 'tools/call', params: { name: 'buy' } })}\n`;

function answersIn(stdout) {
  const messages = stdout.split('\n').slice(0, -1);
  return messages.map((line) => JSON.parse(line)).map(({ id, result }) => [id, result.content[0].text]);
}

describe('the recipe for a server on stdio', () => {
  let project;
  before(async () => {
    project = await createReadersProject('@modelcontextprotocol/sdk');
    project.write('readers-code.js', READERS_CODE);
    project.write('main.ts', blocksUnder('docs/recipes.md', 'a-server-on-stdio')[0]);
  });

  const start = (env, options) => startCommand(process.execPath, ARGS, { cwd: project.folder, env, ...options });

  async function startCharging(env) {
    const program = start(env);
    program.child.stdin.write(call(1));
    await program.waitFor(/charging/);
    return program;
  }

  async function expectCleanStop(program, answers) {
    const { code, stdout, stderr } = await program.exited;
    expect(stderr).to.match(/flushed\n.*stopped cleanly/);
    expect([code, answersIn(stdout)]).to.eql([0, answers]);
  }

  const STOPS = {
    'its input closes': (program) => program.child.stdin.end(),
    'SIGTERM comes': (program) => program.kill('SIGTERM'),
  };
  for (const [when, stop] of Object.entries(STOPS)) {
    it(`answers the call in flight, cleans up and exits with 0 when ${when}`, async () => {
      const program = await startCharging({ UNTIL: 'drain' });
      stop(program);
      await expectCleanStop(program, [[1, 'tea']]);
    });

    it(`writes all of an answer that is larger than the pipe when ${when}`, async () => {
      const program = await startCharging({ UNTIL: 'drain', COPIES: '1000000' });
      stop(program);
      const { code, stdout } = await program.exited;
      expect([code, answersIn(stdout)[0][1].length]).to.eql([0, 3_000_000]);
    });
  }

  it('exits with 0 when SIGTERM follows the end of its input at once', async () => {
    const program = start({ UNTIL: 'SIGTERM' });
    program.child.stdin.end(call(1));
    await program.waitFor(/charging/);
    program.kill('SIGTERM');
    await expectCleanStop(program, [[1, 'tea']]);
  });

  it('answers the calls in a file', async () => {
    project.write('calls.jsonl', call(1) + call(2));
    const input = openSync(join(project.folder, 'calls.jsonl'));
    afterSpec(() => closeSync(input));
    await expectCleanStop(start({ UNTIL: 'drain' }, { stdio: [input, 'pipe', 'pipe'] }), [
      [1, 'tea'],
      [2, 'tea'],
    ]);
  });

  it('starts no call that comes after the drain', async () => {
    const program = await startCharging({ UNTIL: 'SIGUSR2' });
    program.kill('SIGTERM');
    await program.waitFor(/stopping \(SIGTERM\)/);
    program.child.stdin.write(call(2));
    await program.waitFor(/still waiting/);
    program.kill('SIGUSR2');
    await expectCleanStop(program, [[1, 'tea']]);
  });

  it('fails when the transport closes itself over a message that is too long', async () => {
    const program = await startCharging({ UNTIL: 'drain' });
    program.child.stdin.on('error', () => {}).end('x'.repeat(11 * 2 ** 20));
    const { code, stderr } = await program.exited;
    expect(stderr).to.include('The transport closed.').and.include('flushed');
    expect(code).to.equal(1);
  });

  describe("under the SDK's client", () => {
    async function closeDuringCall(env) {
      const options = { command: process.execPath, args: ARGS, cwd: project.folder, env, stderr: 'pipe' };
      const transport = new StdioClientTransport(options);
      const client = new Client({ name: 'spec', version: '1' });
      afterSpec(() => client.close());
      await client.connect(transport);
      const answer = client.callTool({ name: 'buy' });
      await once(transport.stderr, 'readable');
      const [result, stderr] = await Promise.all([answer, text(transport.stderr), client.close()]);
      return { result, stderr };
    }

    it('finishes a call that lasts until the SIGTERM', async () => {
      const { result, stderr } = await closeDuringCall({ UNTIL: 'SIGTERM' });
      expect(result.content[0].text).to.equal('tea');
      expect(stderr).to.match(/flushed\n.*stopped cleanly/);
    });

    it('cancels a call that does not end, and cleans up before the SIGKILL', async () => {
      const { result, stderr } = await closeDuringCall({ UNTIL: 'never' });
      expect(result.isError).to.equal(true);
      expect(stderr).to.include('flushed').and.not.include('stopped cleanly');
    });
  });
});
