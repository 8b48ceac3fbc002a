import { execFile, execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { RESULTS } from '../support/results.js';

const REQUESTS_A_ROUND = 2000;
const ON_ONE_CORE = ['--cpu-list', '0'];
/** Otherwise the client takes the core as answers arrive, three times as often from a server that is a little slower. */
const NEVER_INTERRUPTING = ['chrt', '--batch', '0'];

/**
 * The CPU time that `server` spends on a request in one round, in microseconds, on all its threads. It shares a core with
 * its client. From another core it would pay for waking that client, and a slower server would pay more often.
 */
export async function cpuPerRequest(server, send) {
  execFileSync('taskset', ['--all-tasks', '--pid', ...ON_ONE_CORE, String(server.pid)]);
  const before = await server.cpuMicroseconds();
  await send(server.port, REQUESTS_A_ROUND);
  return ((await server.cpuMicroseconds()) - before) / REQUESTS_A_ROUND;
}

/** Sends `count` requests, and throws unless their answers add up to `count` bodies of `bodyBytes`. */
async function h2load(url, count, bodyBytes, args) {
  const command = [...ON_ONE_CORE, ...NEVER_INTERRUPTING, 'h2load', '-n', String(count), ...args, url];
  const { stdout } = await promisify(execFile)('taskset', command, { timeout: 60_000 });
  const isComplete = stdout.includes(` ${count} 2xx`) && stdout.includes(`(${count * bodyBytes}) data`);
  if (!isComplete) throw new Error(`Some requests failed:\n${stdout}`);
}

/** Over 32 connections. Each answer is as long as `body`. */
export function sendHttp(port, count, { path = '/', body = 'hello' } = {}) {
  return h2load(`http://127.0.0.1:${port}${path}`, count, body.length, ['--h1', '-c', '32']);
}

/** 32 calls at a time on one connection, each with a deadline. The message comes back. */
export function sendGrpc(port, count) {
  const message = Buffer.from('\0\0\0\0\x05hello');
  const file = fileURLToPath(new URL('grpc-message', RESULTS));
  writeFileSync(file, message);
  const headers = ['content-type: application/grpc', 'te: trailers', 'grpc-timeout: 10S'];
  const args = ['-m', '32', '-d', file, ...headers.flatMap((header) => ['-H', header])];
  return h2load(`http://127.0.0.1:${port}/bench.Bench/Echo`, count, message.length, args);
}
