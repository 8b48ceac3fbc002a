import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import stoptree from 'stoptree/eslint';
import ts from 'typescript-eslint';

const GROUND = ['base', 'sources'];
const CORE = [...GROUND, 'context', 'logging', 'tasks'];

/** What each folder of lib/ may import from the others: whole folders, or single files. */
const MAY_IMPORT = {
  base: [],
  sources: ['base'],
  context: ['base'],
  logging: ['base', 'context'],
  trace: ['base', 'context'],
  tasks: [...GROUND, 'context', 'logging'],
  lifecycle: CORE,
  process: [...CORE, 'lifecycle', 'trace'],
  cli: [...CORE, 'process/stop-files'],
  admin: [...CORE, 'lifecycle', 'process'],
  net: CORE,
  http: [...CORE, 'net', 'admin'],
  grpc: [...CORE, 'net'],
  worker: [...CORE, 'child/command-ledger'],
  child: CORE,
  stream: CORE,
  testing: [...CORE, 'trace'],
  eslint: [],
};

/** The packages that a folder may import besides Node's own. The plugin takes only types from its two. */
const PACKAGES = { grpc: '@grpc/grpc-js', eslint: 'eslint|typescript' };

/** The `stoptree` entry point runs on any runtime. Of its folders' files, only base/turns.ts needs Node. */
const PORTABLE = [...CORE, 'lifecycle'];

const importDirection = Object.entries(MAY_IMPORT).map(([folder, allowed]) => {
  const exceptions = allowed.map((path) => `(?!${path}[/.])`).join('');
  const packages = PORTABLE.includes(folder) ? '' : `(?!node:|(?:${PACKAGES[folder] ?? ''})$)`;
  const patterns = [
    { regex: `^\\.\\./${exceptions}`, message: `Imports point one way: ${folder} may use ${allowed.join(', ')}.` },
    { regex: `^${packages}[^.]`, message: 'The core runs on any runtime, and the package has no dependency.' },
    {
      regex: '^\\.\\./context/(tree|listeners|signal-bridge|take-snapshot)\\.js$',
      message: 'Outside context/, use the public interface or the seam.',
    },
  ];
  if (PORTABLE.includes(folder)) patterns.push({ regex: '/turns\\.js$', message: 'It needs Node.' });
  return {
    files: [`lib/${folder}/**`],
    ignores: ['lib/base/turns.ts'],
    rules: { 'no-restricted-imports': ['error', { patterns }] },
  };
});

/** The folders whose index file is an entry point that needs no peer. */
const ENTRY_FOLDERS = ['process', 'http', 'net', 'worker', 'child', 'stream', 'testing'];

/** The peers that each folder of lib/integrations/ may load. The first line is for the files that they share. */
const PEERS = {
  '**': [],
  'fastify/**': ['fastify'],
  'nest/**': ['@nestjs/common', '@nestjs/core', 'rxjs'],
  'pg/**': ['pg'],
};

/**
 * An integration sees of the package what a user sees, which proves that a user could have written it. The one other
 * file that it may use builds the 504 and the 503, so that they are alike everywhere.
 */
const publicApiOnly = Object.entries(PEERS).map(([files, peers]) => {
  const isShared = peers.length === 0;
  const lib = isShared ? '\\.\\./' : '\\.\\./\\.\\./';
  const entryPoints = `${lib}(?:(?:${ENTRY_FOLDERS.join('|')})/)?index\\.js`;
  const ownFiles = `\\.${isShared ? '' : '\\.?'}/[\\w-]+\\.js`;
  const allowed = ['node:.+', entryPoints, `${lib}http/bare-answer\\.js`, ownFiles, ...peers];
  const patterns = [
    {
      regex: `^(?!(?:${allowed.join('|')})$)`,
      message: "An integration uses only the entry points' index files, Node and its own peers.",
    },
  ];
  return {
    files: [`lib/integrations/${files}`],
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
  globalIgnores(['build', 'dist', 'coverage', 'reports', '.stryker-tmp', '.peers', 'api-report.d.ts']),
  js.configs.recommended,
  ts.configs.recommendedTypeChecked,
  ts.configs.stylisticTypeChecked,
  {
    languageOptions: {
      globals: globals.node,
      parserOptions: { project: 'tsconfig.lint.json', tsconfigRootDir: import.meta.dirname },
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
  publicApiOnly,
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
