// What a container runtime does with examples/deploy/Dockerfile, as far as a stop can tell: the files are in a folder
// of their own, and the command is the first process of a PID namespace.
import { execFileSync, execSync } from 'node:child_process';
import { copyFileSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, delimiter, dirname, join } from 'node:path';
import { projectPath } from '../../support/files.js';
import { startCommand } from '../../support/program.js';
import { LOOPBACK } from './service.js';

/** Makes `node` this Node, and keeps npm off the network. */
export const TOOL_ENV = {
  PATH: dirname(process.execPath) + delimiter + process.env.PATH,
  npm_config_offline: 'true',
  npm_config_audit: 'false',
  npm_config_update_notifier: 'false',
};

let image;

/** Follows the Dockerfile's COPY, RUN, ENV and CMD, once for all specs. */
export function buildImage() {
  if (image) return image;
  const folder = mkdtempSync(join(tmpdir(), 'stoptree-image-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  const options = { cwd: folder, env: { ...process.env, ...TOOL_ENV }, encoding: 'utf8', stdio: 'pipe' };
  const copy = (source) => {
    if (source !== 'stoptree.tgz') return copyFileSync(examplePath(source), join(folder, basename(source)));
    const packed = execFileSync('npm', ['pack', '--ignore-scripts', '--silent', projectPath()], options);
    renameSync(join(folder, packed.trim()), join(folder, source));
  };

  const built = { folder, env: {}, command: [] };
  for (const [, instruction, rest] of readFileSync(examplePath('Dockerfile'), 'utf8').matchAll(/^([A-Z]+) (.*)$/gm)) {
    if (instruction === 'COPY') rest.split(' ').slice(0, -1).forEach(copy);
    if (instruction === 'RUN') execSync(rest, options);
    if (instruction === 'ENV') for (const [, name, value] of rest.matchAll(/(\w+)=(\S*)/g)) built.env[name] = value;
    if (instruction === 'CMD') built.command = JSON.parse(rest);
  }
  return (image = built);
}

export function examplePath(path) {
  return projectPath(`examples/deploy/${path}`);
}

/** A user namespace lets anyone make a PID namespace. */
export function startAsPid1(command, options, flags = ['--mount-proc']) {
  return startCommand('unshare', ['-pf', '--map-root-user', ...flags, ...command], options);
}

/** Runs the image on loopback. Its `kill` reaches PID 1, and `exec` runs a second command beside that. */
export function startContainer(env) {
  const { folder, command, env: imageEnv } = buildImage();
  const options = { cwd: folder, env: { ...TOOL_ENV, ...imageEnv, ...env, ...LOOPBACK } };
  const program = startAsPid1(command, options);
  const { pid } = program.child;
  const firstProcess = () => Number.parseInt(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'));
  return {
    ...program,
    kill: (signal) => process.kill(firstProcess(), signal),
    exec: (argv) =>
      startCommand('nsenter', [`--target=${firstProcess()}`, '-U', '-p', '--preserve-credentials', ...argv], options),
  };
}
