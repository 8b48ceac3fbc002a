import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { projectPath, tempFolder } from './files.js';
import { startCommand } from './program.js';

const IMPORT = "import { workerMain } from 'stoptree/worker';";
const REQUIRE = "const { workerMain } = require('stoptree/worker');";
const DOUBLE = 'workerMain((_: unknown, half: number) => half * 2);';

/** Each of these doubles its data. Without a loader, each fails in its own way on some release of Node. */
const WORKERS = {
  'plain.ts': IMPORT + DOUBLE,
  'module.mts': IMPORT + DOUBLE,
  'common.cts': IMPORT + DOUBLE,
  'requires.cts': `${REQUIRE} require('./helper'); ${DOUBLE}`,
  'view.tsx': IMPORT + DOUBLE,
  'imports-as-js.ts': `${IMPORT} import './helper.js'; ${DOUBLE}`,
  'imports-folder.ts': `${IMPORT} import './folder'; ${DOUBLE}`,
  'imports-type.ts': `${IMPORT} import { Context } from 'stoptree'; let ctx: Context; ${DOUBLE}`,
  'enum.ts': `${IMPORT} enum Size { Small } ${DOUBLE}`,
  'decorator.ts': `${IMPORT} const mark = () => {}; @mark class Marked {} ${DOUBLE}`,
  'imports-late.mjs': `${IMPORT} workerMain(async (_, half) => (await import('./late.mts'), half * 2));`,
};

const HELPERS = {
  'helper.ts': 'const unused: number = 1;',
  'folder/index.ts': 'const unused: number = 1;',
  'late.mts': 'enum Size { Small }',
};

const MAIN = `
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { background } from 'stoptree';
import { runWorker } from 'stoptree/worker';

const partsOf = ({ constructor, code, message, stack }) => ({ className: constructor.name, code, message, stack });
const results = {};
for (const file of process.argv.slice(2)) {
  const url = new URL(file, import.meta.url);
  try {
    results[file] = { value: await runWorker(background, url, { workerData: 21 }) };
  } catch (error) {
    const [bareError] = await once(new Worker(url), 'error');
    results[file] = { error: partsOf(error), bare: partsOf(bareError) };
  }
}
console.log(JSON.stringify(results));
`;

/** A project with stoptree and tsx in it. `run` gives each worker's value, or its error beside that of a bare Worker. */
export function createWorkerProject(node, flags, type) {
  const folder = tempFolder();
  const write = (name, text) => writeFileSync(join(folder, name), text);
  for (const name of ['node_modules', 'folder']) mkdirSync(join(folder, name));
  symlinkSync(projectPath(), join(folder, 'node_modules/stoptree'));
  symlinkSync(projectPath('node_modules/tsx'), join(folder, 'node_modules/tsx'));
  const files = { ...WORKERS, ...HELPERS, 'main.mjs': MAIN, 'package.json': JSON.stringify({ type }) };
  for (const [name, text] of Object.entries(files)) write(name, text);

  async function run(names) {
    // A starter's tsImport gives a CommonJS file a source map under a data: URL, on which c8's report fails.
    const env = names.some((name) => name.startsWith('start-')) ? { NODE_V8_COVERAGE: '' } : {};
    const { exited } = startCommand(node, [...flags, 'main.mjs', ...names], { cwd: folder, env });
    const { code, stdout, stderr } = await exited;
    expect(code, stderr).to.equal(0);
    return JSON.parse(stdout);
  }
  return { write, run };
}

/** Makes the specs which show that, on this binary of Node, each worker either runs or gives advice that makes it run. */
export function itRunsTypeScriptOrAdvises(getNode) {
  for (const [loader, flags] of Object.entries({ 'no loader': [], tsx: ['--import', 'tsx'] })) {
    for (const type of ['module', 'commonjs']) {
      it(`runs, or gives advice that works, with ${loader} in a ${type} package`, async () => {
        const { write, run } = createWorkerProject(getNode(), flags, type);
        // The last name is that of a file which exists only as TypeScript.
        const results = await run([...Object.keys(WORKERS), 'plain.js']);
        const entries = [];
        for (const [name, { value, error, bare }] of Object.entries(results)) {
          if (!error) {
            expect(value, name).to.equal(42);
            continue;
          }
          // A bare Worker cannot start the task that holds this import.
          if (name !== 'imports-late.mjs') expectSameButForAdvice(error, bare);
          const [, advisedLines] = /with these lines:\n(.*)\nNode said/s.exec(error.message) ?? [];
          expect(advisedLines, `${name}: ${error.stack}`).to.be.a('string');
          write(`start-${name}.mjs`, advisedLines);
          entries.push(`start-${name}.mjs`);
        }
        expect(await run(entries)).to.eql(Object.fromEntries(entries.map((entry) => [entry, { value: 42 }])));
      });
    }
  }
}

function expectSameButForAdvice(error, bare) {
  expect([error.className, error.code]).to.eql([bare.className, bare.code]);
  expect(error.message).to.include(`\nNode said: ${bare.message}`);
  expect(error.stack).to.include(error.message);
}
