// The client's side of examples/deploy/server.js.
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { ask } from '../../support/admin.js';
import { afterSpec } from '../../support/teardown.js';

export const LOOPBACK = { HOST: '127.0.0.1', PORT: '0' };
export const CLEANUP_LINE = 'close its database';

/** For a program that cannot be told to pick its own. */
export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

export async function portOf(program, what = 'listening') {
  return Number((await program.waitFor(new RegExp(`${what} on port (\\d+)`)))[1]);
}

/** Resolves once `pattern` has appeared `count` times. */
export function waitForCount(program, pattern, count) {
  return program.waitFor(new RegExp(`^(?:[^]*?${pattern.source}){${count}}`));
}

/** A request that stays in flight until `finish`, which checks that all of its answer comes. */
export async function holdRequest(port) {
  const upload = request({ host: '127.0.0.1', port, path: '/echo', method: 'POST', agent: false });
  afterSpec(() => upload.destroy());
  upload.on('error', () => {}).write('begun, ');
  const [response] = await once(upload, 'response');
  const answer = text(response).catch((error) => error.code);
  return {
    /** The body, or the code of the error that cut it. */
    answer,
    async finish() {
      upload.end('finished');
      expect(await answer).to.equal('begun, finished');
    },
  };
}

/** Clients that each send one POST after another on a kept connection, and retry nothing. */
export function startLoad(port, clients = 16) {
  const agent = new Agent({ keepAlive: true });
  const result = { answered: 0, failures: [], processes: new Set() };
  let isWanted = true;
  const loops = Array.from({ length: clients }, async () => {
    while (isWanted && result.failures.length < 100) {
      const { status, body } = await ask(port, '/', { method: 'POST', body: 'order', agent }).catch((error) => ({
        status: error.code,
      }));
      if (status === 200 && body.startsWith('hello')) {
        result.answered++;
        result.processes.add(body);
      } else result.failures.push(status);
    }
  });
  const stop = async () => {
    isWanted = false;
    await Promise.all(loops);
    agent.destroy();
    return result;
  };
  afterSpec(stop);
  return { stop };
}

export async function expectCleanExit(program) {
  const { code, stdout, stderr } = await program.exited;
  expect(code, stderr).to.equal(0);
  expect(stdout).to.include(CLEANUP_LINE);
  expect(stderr).to.include('stopped cleanly');
}
