// Follows docs/testing.md under each runner, with the page's own commands and lines.
import { mkdirSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { expect } from 'chai';
import { projectPath } from '../support/files.js';
import { blocksUnder, readPage } from '../support/manual.js';
import { rejection } from '../support/promises.js';
import { installFrom, installProject, lend, run, tarball, toolPath } from './install.js';

const PAGE = 'docs/testing.md';
const SECTION = 'a-sweep-that-finds-a-fault';
const [LOCK, TEST] = blocksUnder(PAGE, SECTION);
const [REPORT] = blocksUnder(PAGE, SECTION, 'text');

/** The pieces of code in the row of the page's tables whose code begins with `start`. */
function codeInRow(start) {
  const row = readPage(PAGE)
    .split('\n')
    .find((line) => line.startsWith('|') && line.includes(`| \`${start}`));
  return Array.from(row.matchAll(/`(.+?)`/g), ([, code]) => code);
}

function mendedLock() {
  const lines = blocksUnder(PAGE, SECTION, 'diff')[0].trimEnd().split('\n');
  const side = (sign) => lines.flatMap((line) => (line.startsWith(sign) ? line.slice(1) : [])).join('\n');
  return LOCK.replace(side('-'), side('+'));
}

/** A test of a task that takes an hour, of its deadline, and of a rejection that it leaves unhandled. */
function testOnFakeTimers(install, advance) {
  return `import { equal, rejects } from 'node:assert';
import { sleep } from 'stoptree';
import { cancelEverywhere } from 'stoptree/testing';

it('sweeps under fake timers', async (PARAMETER) => {
  ${install};
  const advance = ${advance};
  const remaining = new Set<number>();
  await cancelEverywhere(async (parent) => {
    const ctx = parent.withTimeout(3_600_000);
    await sleep(ctx, 600_000).finally(() => ctx.cancel());
    remaining.add(ctx.remaining);
  }, { advance });
  equal([...remaining].join(), '3000000');
  await rejects(cancelEverywhere((ctx) => void sleep(ctx, 1), { advance }), /point 0.* rejection unhandled/);
});`;
}

// A line that a runner needs goes at the end, where it does not move the lines of the report.
const RUNNERS = {
  Mocha: { command: 'npx mocha', timers: 'const clock = sinon', adapt: (code) => `${code}import sinon from 'sinon';` },
  Vitest: { command: 'npx vitest', timers: 'vi.useFakeTimers' },
  Jest: { command: 'npx jest', timers: 'jest.useFakeTimers', adapt: (code) => code.replace('./lock.js', './lock') },
  'node:test': {
    command: 'node --import tsx --test',
    timers: 't.mock',
    adapt: (code) => `${code.replace('PARAMETER', 't')}import { it } from 'node:test';`,
  },
};

describe('the page on testing', () => {
  let modules, commonjs;
  before(async () => {
    modules = await installFrom(await tarball());
    lend(modules, 'tsx', 'sinon');
    commonjs = join(await installProject('nest-project'), 'src');
    mkdirSync(join(commonjs, 'page'));
  });

  for (const [name, { command, timers, adapt = (code) => code }] of Object.entries(RUNNERS)) {
    function runTest(lock, test) {
      const folder = name === 'Jest' ? join(commonjs, 'page') : modules;
      writeFileSync(join(folder, 'lock.ts'), lock);
      writeFileSync(join(folder, 'lock.test.ts'), adapt(test).replace('PARAMETER', ''));
      const bins = [join(commonjs, '../node_modules/.bin'), toolPath('.bin'), projectPath('node_modules/.bin')];
      const PATH = [dirname(process.execPath), ...bins, process.env.PATH].join(delimiter);
      const [program, ...args] = codeInRow(command)[0].replace(/^npx /, '').split(' ');
      return run(folder, program, args, { PATH, NO_COLOR: '1', FORCE_COLOR: '0' });
    }

    it(`finds the fault under ${name}, at the lines that it shows`, async () => {
      const { message } = await rejection(runTest(LOCK, TEST));
      const output = message.replace(/\S*\/(lock[.\w]*:\d+):\d+/g, '$1');
      const shown = REPORT.replace(/\/app\/(\S+):\d+$/gm, '$1').replace(/^Error: /, '');
      for (const line of shown.trim().split('\n')) expect(output).to.include(line.trim());
    });

    it(`passes under ${name} with the change`, async () => {
      expect(await runTest(mendedLock(), TEST)).to.match(/1 pass(ing|ed)|pass 1/);
    });

    it(`has the right lines for the fake timers of ${name}`, async () => {
      expect(await runTest(LOCK, testOnFakeTimers(...codeInRow(timers)))).to.match(/1 pass(ing|ed)|pass 1/);
    });
  }
});
