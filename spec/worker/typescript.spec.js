import { expect } from 'chai';
import { createWorkerProject, itRunsTypeScriptOrAdvises } from '../support/typescript-workers.js';

describe('a worker in TypeScript', () => {
  itRunsTypeScriptOrAdvises(() => process.execPath);

  it('gets no advice for a failure that a loader would not mend', async () => {
    const { write, run } = createWorkerProject(process.execPath, [], 'commonjs');
    const files = {
      'parses.cts': "JSON.parse('{');",
      'requires-nothing.cts': "require('./absent');",
      'broken.cjs': 'const = 1;',
      'imports-text.mjs': "import './notes.txt';",
      'throws.mjs': "throw 'in worker.ts';",
    };
    for (const [name, text] of Object.entries({ ...files, 'notes.txt': '' })) write(name, text);
    for (const [name, { error, bare }] of Object.entries(await run([...Object.keys(files), 'absent.ts']))) {
      expect(error.message, name).to.equal(bare.message);
    }
  });

  it('gets the advice once when another worker has started it', async () => {
    const { write, run } = createWorkerProject(process.execPath, [], 'module');
    write(
      'outer.js',
      "import { runWorker, workerMain } from 'stoptree/worker'; workerMain((ctx) => runWorker(ctx, './view.tsx'));",
    );
    const { error } = (await run(['outer.js']))['outer.js'];
    expect(error.message.match(/tsImport\(".*"/g)).to.eql(['tsImport("./view.tsx"']);
  });
});
