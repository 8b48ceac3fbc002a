import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

const TIME_LIMIT = 1_800_000;

export const GET = 'GET / HTTP/1.1\r\nHost: localhost\r\n\r\n';

/** Runs a command to its end, and parses what it prints as JSON. */
export function measureCommand(command, args) {
  const options = { timeout: TIME_LIMIT, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] };
  return JSON.parse(execFileSync(command, args.map(String), options));
}

/** Each subject gets a process of its own, so that none inherits another's heap or compiled code. */
export function measureProgram(url, ...args) {
  return measureCommand(process.execPath, ['--expose-gc', fileURLToPath(url), ...args]);
}

/** Starts a program that sends its port, and then answers any message with its CPU time. */
export async function startServer(url, ...args) {
  const child = fork(url, args, { timeout: TIME_LIMIT, killSignal: 'SIGKILL' });
  const exited = once(child, 'exit');
  const reply = async () => {
    const [message] = await Promise.race([once(child, 'message'), exited.then(() => [undefined])]);
    if (message === undefined) throw new Error(`the server ${args.join(' ')} has exited`);
    return message;
  };
  return {
    port: await reply(),
    pid: child.pid,
    exited,
    kill: (signal) => child.kill(signal),
    cpuMicroseconds() {
      child.send('cpu');
      return reply();
    },
  };
}

/** The server's side of `startServer`. */
export function announce({ port }) {
  process.on('message', () => {
    const { user, system } = process.cpuUsage();
    process.send(user + system);
  });
  process.channel.unref();
  process.send(port);
}
