// The last step of the build. The declarations are compiled into dist/cjs, where both `require` and `import` can read
// them. With a second set for `import`, a Key from a CommonJS file would not fit a Context from an ES module.
import { cpSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { posix } from 'node:path';

const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));

/** These get a copy. A CommonJS declaration cannot import a peer that is ESM only, or pass on a default export. */
const COPIED = ['integrations', 'eslint'];

writeFileSync('dist/cjs/package.json', `${JSON.stringify({ type: 'commonjs', sideEffects: false })}\n`);

for (const folder of COPIED) {
  const filter = (path) => statSync(path).isDirectory() || path.endsWith('.d.ts');
  cpSync(`dist/cjs/${folder}`, `dist/${folder}`, { recursive: true, filter });
}

for (const { default: module, require: commonJs } of Object.values(exports)) {
  if (!module || COPIED.some((folder) => module.startsWith(`./dist/${folder}/`))) continue;
  const path = posix.relative(posix.dirname(module), commonJs);
  writeFileSync(module.replace(/\.js$/, '.d.ts'), `export * from './${path}';\n`);
}

// The copies import this file too, although it is no entry point.
writeFileSync('dist/net/serve-options.d.ts', "export type * from '../cjs/net/serve-options.js';\n");
