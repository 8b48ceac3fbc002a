import { spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { projectPath } from './files.js';
import { afterSpec } from './teardown.js';

/**
 * Starts a command in a process group of its own, which is killed after the spec.
 * `options` are those of `spawn`, and `env` adds to this process's environment.
 */
export function startCommand(command, args = [], { env, ...options } = {}) {
  const child = spawn(command, args, {
    cwd: projectPath(),
    detached: true,
    env: { ...process.env, ...env },
    ...options,
  });
  const output = { stdout: '', stderr: '' };
  const changes = new EventEmitter().setMaxListeners(0);
  let hasClosed = false;

  for (const name of Object.keys(output)) {
    child[name]?.setEncoding('utf8').on('data', (text) => {
      output[name] += text;
      changes.emit('change');
    });
  }
  const exited = once(child, 'close')
    .then(([code, signal]) => ({ code, signal, ...output }))
    .finally(() => {
      hasClosed = true;
      changes.emit('change');
    });
  const killGroup = (signal) => process.kill(-child.pid, signal);

  afterSpec(async () => {
    if (hasClosed) return;
    try {
      killGroup('SIGKILL');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
    await exited;
  });

  return {
    child,
    /** What it has written so far. */
    output,
    /** Resolves with `{ code, signal, stdout, stderr }` when it has exited and its pipes have closed. */
    exited,
    kill: (signal) => child.kill(signal),
    /** As a terminal does on Ctrl-C. */
    killGroup,
    /** Resolves with the match once `pattern` appears in its output, and rejects if it exits first. */
    async waitFor(pattern) {
      for (;;) {
        const match = pattern.exec(output.stdout) ?? pattern.exec(output.stderr);
        if (match) return match;
        if (hasClosed) throw new Error(`${command} ended without ${pattern}:\n${output.stdout}${output.stderr}`);
        await once(changes, 'change');
      }
    },
  };
}

/** Starts a file of the project, such as a fixture or an example, on this Node. TypeScript is run through tsx. */
export function startProgram(path, args = [], options = {}) {
  const flags = path.endsWith('.ts') ? ['--import', 'tsx'] : [];
  return startCommand(process.execPath, [...flags, projectPath(path), ...args], options);
}
