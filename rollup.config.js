// Node takes about a millisecond to load each module, so the compiled files are joined into a few.
import { readFileSync } from 'node:fs';

const { exports, bin, peerDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = [...Object.values(exports).flatMap((entry) => entry.default ?? []), ...Object.values(bin)].map((file) =>
  file.replace(/^(\.\/)?dist\/|\.js$/g, ''),
);

/** The tree and all that it imports have a chunk of their own, so that a bundler can drop the rest. */
const TREE =
  /^(context\/|work\/group$|logging\/(?!sink|other)|base\/(arguments|clock|dispose|failures|fake-timers|linked-list|text)$)/;

function chunkOf(file) {
  const [, path = ''] = /.*build\/(.*)\.js$/.exec(file.replaceAll('\\', '/')) ?? [];
  if (TREE.test(path)) return 'tree';
  // What imports from Node must stay out of the chunks of the `stoptree` entry point.
  if (/^(base\/(turns|signal-waits)$|node-internals\/)/.test(path)) return 'node';
  // Several entry points use different parts of these, which would otherwise be split into many chunks.
  if (/^net\/(?!index|serve-tcp)/.test(path)) return 'net';
  if (/^http\/(?!index)/.test(path)) return 'http';
  return /^(base|sources|logging|work|tasks|lifecycle)\//.test(path) ? 'work' : undefined;
}

/** Node and bundlers always load the ES modules. The CommonJS copy is for loaders that cannot, such as Jest's. */
const output = {
  minifyInternalExports: false,
  hoistTransitiveImports: false,
  chunkFileNames: 'chunks/[name].js',
  manualChunks: chunkOf,
};

export default {
  input: Object.fromEntries(entries.map((entry) => [entry, `build/${entry}.js`])),
  external: [/^node:/, ...Object.keys(peerDependencies)],
  output: [
    { ...output, dir: 'dist' },
    { ...output, dir: 'dist/cjs', format: 'cjs', exports: 'named', esModule: true },
  ],
};
