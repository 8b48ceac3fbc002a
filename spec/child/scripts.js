import { once } from 'node:events';
import { runProcess } from 'stoptree/child';
import { killAfterSpec } from '../support/processes.js';

/** For a script: waits in a way that lets a trap run at once. A signal that beats the `sleep` costs only a moment. */
export const IDLE = 'while :; do sleep 0.05; done';

/** For a script: a background shell that sets `trap`, and only then prints its id. */
export function grandchild(trap) {
  return `sh -c 'trap "${trap}" TERM; echo $$; ${IDLE}' &`;
}

/** Runs a shell script whose first line of output is a process id, and resolves when that line has come. */
export async function startScript(ctx, script, options) {
  let child;
  const result = runProcess(ctx, 'sh', ['-c', script], {
    stdio: ['pipe', 'pipe', 'ignore'],
    onSpawn: (spawned) => (child = spawned),
    ...options,
  });
  result.catch(() => {});
  let output = '';
  child.stdout.setEncoding('utf8').on('data', (text) => (output += text));
  await once(child.stdout, 'data');
  const pid = Number.parseInt(output);
  killAfterSpec(pid);
  return {
    child,
    result,
    pid,
    /** The lines after the first. */
    lines: () => output.trim().split('\n').slice(1),
    waitFor: async (line) => {
      while (!output.includes(line)) await once(child.stdout, 'data');
    },
  };
}
