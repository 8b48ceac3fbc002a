import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect } from 'chai';
import { answersIn, head } from '../support/http.js';
import { startProgram } from '../support/program.js';
import { connectPeer, listenBare } from '../support/sockets.js';

for (const [name, farewell] of Object.entries({ express: '', fastify: 'onClose hooks have run\n', koa: '' })) {
  describe(`examples/${name}.js`, () => {
    it('aborts the upstream call of a client that hangs up, and answers one in flight at SIGTERM', async () => {
      const upstream = createServer();
      const env = { PORT: '0', HOST: '127.0.0.1', UPSTREAM: `http://127.0.0.1:${await listenBare(upstream)}` };
      const program = startProgram(`examples/${name}.js`, [], { env });
      const [greeting, port] = await program.waitFor(/listening on port (\d+)\n/);
      async function ask() {
        const peer = await connectPeer(Number(port));
        const [[, upstreamResponse]] = await Promise.all([once(upstream, 'request'), peer.write(head())]);
        return { peer, upstreamResponse };
      }

      const impatient = await ask();
      impatient.peer.socket.destroy();
      await once(impatient.upstreamResponse, 'close');

      const patient = await ask();
      program.kill('SIGTERM');
      await program.waitFor(/SIGTERM/);
      patient.upstreamResponse.end('from upstream');
      expect(answersIn(await patient.peer.ended)).to.eql([{ status: 200, connection: 'close', body: 'from upstream' }]);

      const { code, stdout, stderr } = await program.exited;
      expect({ code, stdout }).to.eql({ code: 0, stdout: greeting + farewell });
      expect(stderr).not.to.include('Error');
    });
  });
}
