import { expect } from 'chai';
import { startProgram } from '../support/program.js';
import { rejection } from '../support/promises.js';

const LINKS = ['front', 'middle', 'back', 'worker'];

/** `heard(pattern)` resolves with what follows each link's name in its output, front first. */
async function startChain(timeout) {
  const programs = {};
  let port = '0';
  for (const role of ['back', 'middle', 'front']) {
    programs[role] = startProgram('spec/fixtures/grpc/chain.js', [role, port, String(timeout)]);
    [, port] = await programs[role].waitFor(/port (\d+)\n/);
  }
  const hear = async (link, pattern) =>
    (await (programs[link] ?? programs.back).waitFor(new RegExp(link + pattern)))[1];
  return {
    url: `http://127.0.0.1:${port}/`,
    heard: (pattern) => Promise.all(LINKS.map((link) => hear(link, pattern))),
    expectCleanStop: async () => {
      for (const program of Object.values(programs)) {
        program.kill('SIGTERM');
        const { code, stderr } = await program.exited;
        expect(code, stderr).to.equal(0);
        expect(stderr).not.to.include('failed');
      }
    },
  };
}

describe('three services in three processes, HTTP → gRPC → gRPC → worker', () => {
  it('shrink one deadline along the chain, and one hang-up at the front stops the worker at the back', async () => {
    const { url, heard, expectCleanStop } = await startChain(600_000);
    const hangUp = new AbortController();
    const request = rejection(fetch(url, { signal: hangUp.signal }));

    const times = [600_000, ...(await heard(' has (\\S+) ms\n')).map(Number)];
    for (const [index, link] of LINKS.entries()) expect(times[index + 1], link).to.be.within(500_000, times[index]);
    expect(times[1] - times[4]).to.be.above(50);

    hangUp.abort();
    await request;
    expect(await heard(' ended: (.*)\n')).to.deep.equal(LINKS.map(() => 'CANCELLED, disconnected'));
    await expectCleanStop();
  });

  it("all end at the front's deadline, and the client gets 504", async () => {
    const { url, heard, expectCleanStop } = await startChain(5000);
    expect((await fetch(url)).status).to.equal(504);
    expect(await heard(' ended: (\\w+),')).to.deep.equal(LINKS.map(() => 'DEADLINE_EXCEEDED'));
    await expectCleanStop();
  });
});
