// Runs the manual's own text, so that a page cannot say one thing while its specs run another.
import { transform } from 'esbuild';
import { createLifecycle } from 'stoptree';
import { checkedRoot } from '../../support/context.js';
import { clientRows } from '../../support/manual.js';
import { afterSpec } from '../../support/teardown.js';

const IMPORT = /^import (.+) from '(.+)';.*$/gm;

/** The URL of a module whose default export runs TypeScript `code`, given an object with these `placeholders`. */
export async function compileSnippet(code, placeholders) {
  // A module at a data: URL cannot look up a package by its name.
  const imports = Array.from(
    code.matchAll(IMPORT),
    ([, names, from]) => `import ${names} from ${JSON.stringify(import.meta.resolve(from))};`,
  );
  const source = `${imports.join('\n')}
    export default async function ({ ${placeholders.join(', ')} }) {
      ${code.replace(IMPORT, '')}
    }`;
  const compiled = await transform(source, { loader: 'ts', target: 'node20' });
  return `data:text/javascript,${encodeURIComponent(compiled.code)}`;
}

/** Runs TypeScript `code` with the properties of `given` as its placeholders, and resolves with what it returns. */
export async function runSnippet(code, given) {
  const { default: run } = await import(await compileSnippet(code, Object.keys(given)));
  return run(given);
}

/** The rows of docs/clients.md whose setup is in one of `sections`. */
export function rowsOf(...sections) {
  return sections.flatMap((section) => {
    const rows = clientRows().filter((row) => row.section === section);
    if (rows.length === 0) throw new Error(`No row of docs/clients.md links to #${section}`);
    return rows;
  });
}

/**
 * Runs a row's setup against `url`, under a lifecycle that must stop cleanly after the spec. `call(ctx)` runs the row's
 * line, and `names` are those of the setup's variables to hand over as well.
 */
export async function openClient({ setup, line }, url, names = []) {
  const root = checkedRoot();
  const app = createLifecycle(root, { grace: 30_000, cleanupTimeout: 30_000 });
  afterSpec(async () => {
    const report = await app.stop();
    if (!report.clean) throw new Error(`The setup's cleanups did not end cleanly: ${JSON.stringify(report)}`);
  });
  const code = `${setup}\nreturn { call: (ctx) => ${line}, ${names.join(', ')} };`;
  const newContext = (options) => {
    const ctx = root.withCancel(options);
    afterSpec(() => ctx.cancel());
    return ctx;
  };
  return { app, newContext, ...(await runSnippet(code, { app, url })) };
}
