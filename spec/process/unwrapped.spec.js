import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect } from 'chai';
import { startScenario } from '../support/main.js';
import { afterSpec } from '../support/teardown.js';

const start = (scenario, options, spawnOptions) => startScenario('unwrapped', scenario, options, spawnOptions);

describe('main, over a handler that nobody wrapped and that outlasts the grace', () => {
  it('names it in place of "cleanly", and exits with 0', async () => {
    const { code, stderr } = await start('endlessHandler', { grace: 1000 }).exited;
    expect(stderr).to.match(/stopped in .*, leaving GET \/order possibly unfinished\n$/);
    expect(code, stderr).to.equal(0);
  });
});

for (const CLIENT of ['fetch', 'node:http']) {
  describe(`main, over a call of ${CLIENT} that nobody awaits`, () => {
    async function startCall() {
      const upstream = createServer().listen(0, '127.0.0.1');
      afterSpec(() => upstream.close().closeAllConnections());
      await once(upstream, 'listening');
      const { port } = upstream.address();
      const program = start('forgottenCall', {}, { env: { CLIENT, URL: `http://127.0.0.1:${port}/mail` } });
      const [, response] = await once(upstream, 'request');
      return { program, port, response };
    }

    it('names it in place of "cleanly", and exits with 0', async () => {
      const { program, port } = await startCall();
      program.kill('SIGTERM');
      const { code, stderr } = await program.exited;
      expect(stderr).to.include(`, cutting an HTTP call to 127.0.0.1 port ${port}, which may have been idle\n`);
      expect(code).to.equal(0);
    });

    for (const ending of ['end', 'destroy']) {
      it(`stops cleanly once the other side has called ${ending}()`, async () => {
        const { program, response } = await startCall();
        response[ending]();
        await program.waitFor(/the call is over/);
        program.kill('SIGTERM');
        expect((await program.exited).stderr).to.include('stopped cleanly');
      });
    }
  });
}

describe("main's option unhandledRejections", () => {
  const ADVICE = "unhandledRejections: 'warn'";

  for (const mode of ['throw', 'strict']) {
    it(`logs a rejection once and goes on with 'warn', in Node's mode ${mode}`, async () => {
      const env = { NODE_OPTIONS: `--unhandled-rejections=${mode}` };
      const program = start('heardRejection', { unhandledRejections: 'warn' }, { env });
      await program.waitFor(/still running/);
      program.kill('SIGTERM');
      const { code, stdout, stderr } = await program.exited;
      expect(stderr.match(/going on after an unhandled rejection: Error: a prefetch/g)).to.have.length(1);
      expect(stderr).to.include('stopping (SIGTERM)').and.include('stopped cleanly');
      expect([code, stdout.includes('heard a prefetch')]).to.eql([0, true]);
    });
  }

  it("still stops for an uncaught exception with 'warn'", async () => {
    expect((await start('exception', { unhandledRejections: 'warn' }).exited).code).to.equal(1);
  });

  it('is named when a rejection that another listener heard stops the program', async () => {
    const { code, stderr } = await start('heardRejection').exited;
    expect([code, stderr.includes(ADVICE)], stderr).to.eql([1, true]);
  });

  it('is not named when nobody else heard it', async () => {
    const { code, stderr } = await start('rejection', { unhandledRejections: 'stop' }).exited;
    expect([code, stderr.includes(ADVICE)], stderr).to.eql([1, false]);
  });

  it('refuses any other value', async () => {
    const { stderr } = await start('rejection', { unhandledRejections: 'ignore' }).exited;
    expect(stderr).to.include("unhandledRejections must be 'stop' or 'warn'");
  });
});
