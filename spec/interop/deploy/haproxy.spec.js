import { expect } from 'chai';
import { startCommand, startProgram } from '../../support/program.js';
import { examplePath } from './container.js';
import { expectCleanExit, freePort, LOOPBACK, portOf, startLoad, waitForCount } from './service.js';

const RESTARTS = 10;

async function startInstance(name, port) {
  const env = { ...LOOPBACK, PORT: port, DRAIN_DELAY_MS: 1500 };
  const program = startProgram('examples/deploy/server.js', [], { env });
  return { name, program, port: await portOf(program) };
}

describe('two instances behind HAProxy', () => {
  it(`fail no request through ${RESTARTS} rolling restarts under constant load`, async () => {
    const instances = await Promise.all([startInstance('a', 0), startInstance('b', 0)]);
    const env = { PUBLIC_PORT: await freePort(), PORT_A: instances[0].port, PORT_B: instances[1].port };
    // Only as a master does it say when it is up.
    const haproxy = startCommand('haproxy', ['-W', '-db', '-f', examplePath('haproxy.cfg')], { env });
    await haproxy.waitFor(/Loading success/);

    const load = startLoad(env.PUBLIC_PORT);
    for (let restart = 0; restart < RESTARTS; restart++) {
      const { name, program, port } = instances.shift();
      program.kill('SIGTERM');
      await expectCleanExit(program);
      instances.push(await startInstance(name, port));
      await waitForCount(haproxy, /is UP/, restart + 1);
    }
    const { answered, failures, processes } = await load.stop();

    console.log(`      ${answered} requests answered by ${processes.size} processes, ${failures.length} failed`);
    expect(failures).to.eql([]);
    // The last process has only just joined.
    expect(processes.size).to.be.at.least(RESTARTS + 1);
    expect(haproxy.output.stdout.match(/is DOWN, reason: Layer7 wrong status, code: 503/g)).to.have.lengthOf(RESTARTS);
  });
});
