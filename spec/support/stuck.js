import { readFileSync } from 'node:fs';
import { get } from 'node:http';
import { expect } from 'chai';
import { projectPath } from './files.js';
import { startProgram } from './program.js';
import { afterSpec } from './teardown.js';

const pathOf = (name) => `spec/fixtures/stuck/${name}.js`;

/** Starts one of the programs that stick, with or without tracing. */
export function startStuck(name, { trace, env }) {
  return startProgram(pathOf(name), [], { env: { ...env, STOPTREE_TRACE: trace ? '1' : '0' } });
}

/** Sends it a request that stays open. */
export async function ask(program, path) {
  const [, port] = await program.waitFor(/listening on port (\d+)/);
  const request = get({ host: '127.0.0.1', port, path }).on('error', () => {});
  afterSpec(() => request.destroy());
  return request;
}

/** The lines of the last thing that stoptree said, with 'T' for each time and no places. */
export function lastWords(stderr) {
  const report = stderr.split(/^stoptree: /m).findLast((text) => /^(stopped|still running)/.test(text));
  const lines = withoutTimes(report).trimEnd().split('\n');
  return lines.filter((line) => !/^ +at /.test(line));
}

function withoutTimes(text) {
  return text.replace(/\b\d+(\.\d)? m?s\b/g, 'T');
}

/**
 * Without tracing, the log has these lines, and the manual shows the deepest, or its part `shown`. With tracing, the first
 * place given is the one that the program marks.
 */
export function expectToLeadToCause(name, stderr, { trace, lines, shown = lines.at(-1).trim() }) {
  if (trace) {
    const source = readFileSync(projectPath(pathOf(name)), 'utf8').split('\n');
    const marked = source.findIndex((line) => line.endsWith('// The innermost line.')) + 1;
    expect(/stuck\/([\w-]+\.js:\d+):/.exec(stderr)?.[1], stderr).to.equal(`${name}.js:${marked}`);
    expect(stderr).not.to.include('STOPTREE_TRACE');
    return;
  }
  expect(lastWords(stderr).filter((line) => !line.startsWith('  To see the lines'))).to.eql(lines);
  expect(stderr.match(/STOPTREE_TRACE=1/g)).to.have.length(1);
  const manual = withoutTimes(readFileSync(projectPath('docs/troubleshooting.md'), 'utf8'));
  expect(manual).to.include(shown);
}
