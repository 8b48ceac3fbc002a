// Node runs the same programs, as the measure of what the other two have to do.
import { once } from 'node:events';
import { expect } from 'chai';
import { answersIn, head } from '../support/http.js';
import { isRunning, killAfterSpec, untilGone } from '../support/processes.js';
import { startSlowProxy } from '../support/slow-proxy.js';
import { connectPeer } from '../support/sockets.js';
import { portOf } from './deploy/service.js';
import { startOn } from './tools/runtimes.js';

/** Those that the manual names. */
const PERMISSIONS = ['--allow-env', '--allow-net=127.0.0.1', '--allow-read', '--allow-run'];

for (const runtime of ['Node', 'Bun', 'Deno']) {
  describe(`on ${runtime}`, () => {
    const start = (...args) =>
      startOn(runtime, [...(runtime === 'Deno' ? PERMISSIONS : []), 'spec/fixtures/runtimes/programs.js', ...args]);

    /** The lines of stderr, without the one about the runtime, which must be the first and come once. */
    function storyOf({ stderr }) {
      const lines = stderr.trimEnd().split('\n');
      if (runtime !== 'Node') expect(lines.shift()).to.match(new RegExp(`^stoptree: on ${runtime}, `));
      return lines.filter(Boolean).map((line) => line.replace(/ in [\d.]+ m?s/, ''));
    }

    async function expectCleanStop(program) {
      const result = await program.exited;
      expect([
        result.code,
        storyOf(result).filter((line) => !line.includes('waiting') && !line.startsWith(' ')),
      ]).to.eql([0, ['stoptree: stopping (SIGTERM), with 60.0 s of grace', 'stoptree: stopped cleanly']]);
      expect(result.stdout).to.match(/cleaned up\n$/);
    }

    async function stop(program) {
      program.kill('SIGTERM');
      await program.waitFor(/draining/);
    }

    async function pidOf(program) {
      const pid = Number((await program.waitFor(/pid (\d+)/))[1]);
      killAfterSpec(pid);
      return pid;
    }

    for (const secure of [false, true]) {
      describe(`a SIGTERM to a server of ${secure ? 'HTTPS' : 'HTTP'} under main`, () => {
        async function ask(path, through = (port) => port) {
          const program = start('server', secure ? 'secure' : 'plain');
          const peer = await connectPeer(await through(await portOf(program)), { secure });
          await peer.write(head(`GET ${path}`));
          return { program, peer };
        }

        it('lets a request finish with its worker and its command, and says close', async () => {
          const { program, peer } = await ask('/work');
          await program.waitFor(/in flight/);
          await stop(program);
          const [answer] = answersIn(await peer.ended);
          expect(answer).to.include({ status: 200, connection: 'close' });
          expect(answer.body).to.include('worker and command');
          await expectCleanStop(program);
        });

        it('answers a request that follows a response which had said keep-alive', async () => {
          const { program, peer } = await ask('/stream');
          await peer.waitFor(/one/);
          await stop(program);
          await peer.waitFor(/two/);
          await peer.write(head());
          expect(answersIn(await peer.ended).map(({ body }) => body)).to.eql(['onetwo', 'hello']);
          await expectCleanStop(program);
        });

        it('waits for an answer that is on its way through a slow proxy', async () => {
          const { program, peer } = await ask('/large', (port) => startSlowProxy(port, { bytesPerMs: 1000 }));
          await program.waitFor(/written/);
          await stop(program);
          await expectCleanStop(program);
          // What had not reached the proxy by now would be lost with a container.
          expect(peer.text.length).to.be.above(1_200_000);
          expect(answersIn(await peer.ended)[0].body.length).to.equal(1_500_000);
        });
      });
    }

    it('loses no request of 32 busy keep-alive clients', async () => {
      const program = start('server', 'plain');
      const port = await portOf(program);
      const peers = await Promise.all(Array.from({ length: 32 }, () => connectPeer(port)));
      let unanswered = 0;
      let answered = 0;
      for (const peer of peers) {
        const ask = () => (unanswered++, peer.socket.write(head()));
        peer.socket.on('data', () => {
          if (!peer.text.endsWith('hello')) return;
          const isLast = /connection: close/i.test(peer.text);
          peer.text = '';
          unanswered--;
          if (++answered === 2000) program.kill('SIGTERM');
          if (!isLast) setTimeout(ask, answered % 4);
        });
        ask();
      }
      await Promise.all(peers.map(({ ended }) => ended));
      expect([unanswered, answered >= 2000]).to.eql([0, true]);
      await expectCleanStop(program);
    });

    it('answers 503 when the grace ends, names the request, and exits with 143', async () => {
      const program = start('server', 'hasty');
      const peer = await connectPeer(await portOf(program));
      await peer.write(head('GET /never'));
      await program.waitFor(/in flight/);
      await stop(program);
      expect(answersIn(await peer.ended)[0].status).to.equal(503);
      const { code, stderr } = await program.exited;
      expect([code, /cancelled:[^]*GET \/never/.test(stderr)]).to.eql([143, true]);
    });

    it('takes a client that hangs up during its upload for no failure', async () => {
      const program = start('server', 'plain');
      const peer = await connectPeer(await portOf(program));
      await peer.write(head('GET /never', 'Content-Length: 1') + '1');
      const uploader = await connectPeer(await portOf(program));
      await uploader.write(head('POST /upload', 'Content-Length: 9'));
      await program.waitFor(/in flight\nin flight/);
      for (const { socket } of [peer, uploader]) await once(socket.destroy(), 'close');
      await stop(program);
      await expectCleanStop(program);
    });

    it('finishes a request under signalContext alone, and then ends by itself', async () => {
      const program = start('bareServer');
      const peer = await connectPeer(await portOf(program));
      await peer.write(head('GET /work'));
      await program.waitFor(/in flight/);
      await stop(program);
      expect(await peer.ended).to.include('worker and command');
      const result = await program.exited;
      expect([result.code, storyOf(result)]).to.eql([0, []]);
    });

    for (const args of [['job'], ['job', 'with a catch']]) {
      it(`exits with its own code after a ${args.join(' ')} under main, although an unref()ed timer is left`, async () => {
        const result = await start(...args).exited;
        expect(result).to.include({ code: 3, stdout: 'done\ncleaned up\n' });
        expect(storyOf(result).at(-1)).to.equal('stoptree: stopped cleanly');
      });
    }

    it('lets input, a worker and a command that nobody awaits finish under main', async () => {
      const program = start('unawaited');
      await program.waitFor(/begun/);
      program.child.stdin.end();
      expect(await program.exited).to.include({ code: 0, stdout: 'begun\ndone\ncleaned up\n' });
    });

    it('rejects nothing where main is not awaited at the top level', async () => {
      expect(await start('wrapped').exited).to.include({ code: 0, stdout: 'done\n' });
    });

    it('delivers its output to a reader that is slow', async () => {
      const program = start('output');
      program.child.stdout.pause();
      // Deno's writes block, so there nothing shows that the pipe is full.
      if (runtime !== 'Deno') await program.waitFor(/written/);
      program.child.stdout.on(
        'data',
        () => (program.child.stdout.pause(), setTimeout(() => program.child.stdout.resume(), 5)),
      );
      program.child.stdout.resume();
      const { code, stdout } = await program.exited;
      expect([code, stdout.length]).to.eql([0, 3_000_000]);
    });

    it('runs a script with no word of its own', async () => {
      expect(await start('script').exited).to.include({ code: 0, stdout: 'done\ncleaned up\n', stderr: '' });
    });

    for (const signal of ['SIGINT', 'SIGTERM']) {
      it(`stops a script's command, cleans up and dies of ${signal}`, async () => {
        const program = start('script', 'waits');
        const pid = await pidOf(program);
        program.kill(signal);
        expect(await program.exited).to.include({ signal, stdout: `pid ${pid}\ncleaned up\n`, stderr: '' });
        expect(isRunning(pid)).to.equal(false);
      });
    }

    it('cancels a command under signalContext', async () => {
      const program = start('signalContext');
      const pid = await pidOf(program);
      program.kill('SIGTERM');
      expect(await program.exited).to.include({ code: 0, stdout: `pid ${pid}\ncancelled\n` });
    });

    it('ends a command when its program is killed', async () => {
      const program = start('signalContext');
      const pid = await pidOf(program);
      program.kill('SIGKILL');
      await untilGone(pid);
      expect((await program.exited).signal).to.equal('SIGKILL');
    });

    it("gives a worker its deadline, and the caller the worker's error", async () => {
      expect(await start('workers').exited).to.include({ code: 0, stdout: 'true RangeError E_QUOTA\n' });
    });

    it("pipes web and Node streams, closes them on cancellation, and reads all of a command's output", async () => {
      const stdout = 'zipped\nsource closed\ntrue true\none\ntwo\ndiscarded\n';
      expect(await start('streams').exited).to.include({ code: 0, stdout });
    });

    it("reads all of a flood that comes after a command's exit, or says that it was dropped", async () => {
      const { code, stdout } = await start('leftBehind').exited;
      expect(code).to.equal(0);
      expect(stdout).to.match(runtime === 'Node' ? /^16000000 bytes\n$/ : /^read\(ctx, stream\): .* dropped/);
    });
  });
}

describe('on Deno with permission to run only one command', () => {
  it('still stops that command', async () => {
    const permissions = ['--allow-env', '--allow-read', '--allow-run=sleep'];
    const program = startOn('Deno', [...permissions, 'spec/fixtures/runtimes/programs.js', 'signalContext']);
    const pid = Number((await program.waitFor(/pid (\d+)/))[1]);
    killAfterSpec(pid);
    program.kill('SIGTERM');
    expect(await program.exited).to.include({ code: 0, stdout: `pid ${pid}\ncancelled\n` });
  });
});
