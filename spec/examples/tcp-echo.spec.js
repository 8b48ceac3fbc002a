import { expect } from 'chai';
import { MEGABYTE } from '../support/memory.js';
import { startProgram } from '../support/program.js';
import { connectPeer } from '../support/sockets.js';

describe('examples/tcp-echo.ts', () => {
  it('echoes all that it gets, and on SIGTERM says goodbye to an idle client and exits with 0', async () => {
    const program = startProgram('examples/tcp-echo.ts', [], { env: { PORT: '0', HOST: '127.0.0.1' } });
    const port = Number((await program.waitFor(/listening on port (\d+)\n/))[1]);

    const bulk = await connectPeer(port);
    bulk.socket.end(Buffer.alloc(4 * MEGABYTE));
    expect((await bulk.ended).length).to.equal(4 * MEGABYTE);

    const idle = await connectPeer(port);
    await idle.write('hello\n');
    await idle.waitFor(/hello\n/);
    program.kill('SIGTERM');
    expect(await idle.ended).to.equal('hello\ngoodbye\n');
    expect((await program.exited).code).to.equal(0);
  });
});
