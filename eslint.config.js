import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import stoptree from 'stoptree/eslint';
import ts from 'typescript-eslint';

const CORE = ['base', 'sources', 'context', 'logging', 'work', 'tasks'];
const NODE_CORE = [...CORE, 'node-internals'];

/** What each folder of lib/ may import from the others: whole folders, or single files. */
const MAY_IMPORT = {
  base: [],
  sources: ['base'],
  logging: ['base', 'context/types', 'context/values'],
  context: ['base', 'logging', 'work/group'],
  work: ['base', 'context'],
  tasks: CORE,
  lifecycle: CORE,
  'node-internals': ['base', 'logging'],
  trace: ['base', 'context', 'node-internals'],
  process: [...NODE_CORE, 'lifecycle', 'trace'],
  cli: [...CORE, 'process/stop-file/files'],
  admin: [...CORE, 'lifecycle', 'process'],
  net: NODE_CORE,
  http: [...NODE_CORE, 'net', 'admin'],
  grpc: [...CORE, 'net'],
  worker: [...NODE_CORE, 'child/command-ledger'],
  child: NODE_CORE,
  stream: NODE_CORE,
  testing: [...CORE, 'trace'],
  eslint: [],
};

/** The packages that a folder may import besides Node's own. The plugin takes only types from its two. */
const PACKAGES = { grpc: '@grpc/grpc-js', eslint: 'eslint|typescript' };

/** The `stoptree` entry point runs on any runtime. Of its folders' files, only two in base/ need Node. */
const PORTABLE = [...CORE, 'lifecycle'];

/** For the files of a folder, and for those of its subfolders: how an import from another folder begins. */
const WAYS_OUT = { '*': '\\.\\./', '*/*': '\\.\\./\\.\\./' };

const importDirection = Object.entries(MAY_IMPORT).flatMap(([folder, allowed]) =>
  Object.entries(WAYS_OUT).map(([files, lib]) => {
    const exceptions = allowed.map((path) => `(?!${path}[/.])`).join('');
    const packages = PORTABLE.includes(folder) ? '' : `(?!node:|(?:${PACKAGES[folder] ?? ''})$)`;
    const patterns = [
      { regex: `^${lib}${exceptions}`, message: `Imports point one way: ${folder} may use ${allowed.join(', ')}.` },
      { regex: `^${packages}[^.]`, message: 'The core runs on any runtime, and the package has no dependency.' },
      {
        regex: `^${lib}context/(tree|listeners|signal-bridge|snapshot/walk)\\.js$`,
        message: 'Outside context/, use the public interface or the seam.',
      },
    ];
    if (PORTABLE.includes(folder)) patterns.push({ regex: '/(turns|signal-waits)\\.js$', message: 'It needs Node.' });
    return {
      files: [`lib/${folder}/${files}`],
      ignores: ['lib/base/turns.ts', 'lib/base/signal-waits.ts'],
      rules: { 'no-restricted-imports': ['error', { patterns }] },
    };
  }),
);

/** The folders whose index file is an entry point that needs no peer. */
const ENTRY_FOLDERS = ['process', 'http', 'net', 'worker', 'child', 'stream', 'testing'];

/** The peers that each folder of lib/integrations/ may load. */
const PEERS = { shared: [], fastify: ['fastify'], nest: ['@nestjs/common', '@nestjs/core', 'rxjs'], pg: ['pg'] };

/** Nest can run on Fastify. These two files import nothing from that peer, which may not be installed. */
const OF_FASTIFY = '\\.\\./fastify/(?:fastify-internals|adopt-instance)\\.js';

/** What the servers and the integrations have to do alike. None of these files loads a peer. */
const SHARED_WITH_SERVERS = [
  'http/bare-answer',
  'http/framework-hooks',
  'net/handler-watch',
  'net/serve-options',
  'grpc/deadline',
  'grpc/endless-methods',
  'grpc/keepalive',
  'grpc/lost-calls',
];

/** An integration serves requests and reads contexts as a user would. It shares only the helpers and the model of work. */
const integrationImports = Object.entries(PEERS).map(([folder, peers]) => {
  const lib = WAYS_OUT['*/*'];
  const entryPoints = `${lib}(?:(?:${ENTRY_FOLDERS.join('|')})/)?index\\.js`;
  const helpers = `${lib}(?:(?:base|logging|work|node-internals)/[\\w-]+|${SHARED_WITH_SERVERS.join('|')})\\.js`;
  const ownFiles = '(?:\\.|\\.\\./shared)/[\\w-]+\\.js';
  const allowed = ['node:.+', entryPoints, helpers, ownFiles, OF_FASTIFY, ...peers];
  const patterns = [
    {
      regex: `^(?!(?:${allowed.join('|')})$)`,
      message: 'An integration uses the entry points, base, logging, work, node-internals, Node and its own peers.',
    },
  ];
  return {
    files: [`lib/integrations/${folder}/*`],
    rules: {
      'no-restricted-imports': ['error', { patterns }],
      'no-restricted-syntax': [
        'error',
        { selector: 'ImportExpression, TSImportType', message: 'Use an import statement, which lint can check.' },
      ],
    },
  };
});

export default defineConfig(
  globalIgnores([
    'build',
    'dist',
    'coverage',
    'reports',
    '.stryker-tmp',
    '.peers',
    '**/.next',
    '.next-example',
    'api-report.d.ts',
  ]),
  js.configs.recommended,
  ts.configs.recommendedTypeChecked,
  ts.configs.stylisticTypeChecked,
  {
    languageOptions: {
      globals: globals.node,
      parserOptions: {
        project: ['tsconfig.lint.json', 'examples/next/tsconfig.json'],
        tsconfigRootDir: import.meta.dirname,
      },
    },
    linterOptions: { reportUnusedDisableDirectives: 'error' },
    rules: {
      eqeqeq: 'error',
      '@typescript-eslint/no-empty-function': 'off',
      // A library hands on whatever its user's code threw.
      '@typescript-eslint/prefer-promise-reject-errors': 'off',
      '@typescript-eslint/only-throw-error': 'off',
      // Brands are getters, to stay off each instance.
      '@typescript-eslint/class-literal-property-style': 'off',
    },
  },
  importDirection,
  integrationImports,
  { files: ['examples/**', 'lib/integrations/**'], extends: [stoptree.configs.recommended] },
  {
    // Without annotations a parameter is `any`, which these rules would report on every use.
    files: ['**/*.{js,cjs}'],
    rules: {
      '@typescript-eslint/no-unsafe-argument': 'off',
      '@typescript-eslint/no-unsafe-assignment': 'off',
      '@typescript-eslint/no-unsafe-call': 'off',
      '@typescript-eslint/no-unsafe-member-access': 'off',
      '@typescript-eslint/no-unsafe-return': 'off',
      '@typescript-eslint/no-unsafe-unary-minus': 'off',
    },
  },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['spec/**'],
    languageOptions: { globals: globals.mocha },
    // A task that only throws or yields is async on purpose.
    rules: { '@typescript-eslint/require-await': 'off' },
  },
  {
    // The tracer has to follow programs that await what is no promise, or that drop a listener's promise.
    files: ['spec/fixtures/trace/**'],
    rules: { '@typescript-eslint/await-thenable': 'off', '@typescript-eslint/no-misused-promises': 'off' },
  },
);
