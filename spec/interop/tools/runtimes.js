import { tempFolder } from '../../support/files.js';
import { startCommand } from '../../support/program.js';
import { toolPath } from './index.js';

const COMMANDS = {
  Node: () => [process.execPath],
  Bun: () => [toolPath('@oven/bun-linux-x64/bin/bun'), 'run', '--no-install'],
  Deno: () => [toolPath('@deno/linux-x64-glibc/deno'), 'run', '--no-lock', '--no-remote', '--no-prompt'],
};

/** Starts a program on one of those runtimes, which then fetches and reports nothing. */
export function startOn(runtime, args, { env, ...options } = {}) {
  const [binary, ...flags] = COMMANDS[runtime]();
  const offline = { DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1', NO_COLOR: '1', DENO_DIR: tempFolder() };
  return startCommand(binary, [...flags, ...args], { env: { ...offline, ...env }, ...options });
}
