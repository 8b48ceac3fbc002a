import { existsSync, readdirSync, readFileSync, writeFileSync, cpSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect } from 'chai';
import { ESLint } from 'eslint';
import stoptree from 'stoptree/eslint';
import { parser } from 'typescript-eslint';
import { projectPath } from '../support/files.js';
import { anchorOf, blocksIn, blocksUnder, clientRows, readPage } from '../support/manual.js';
import { GENERATORS } from './generated-code.js';
import { installFrom, lend, run, tarball } from './install.js';

const PAGES = ['README.md', 'CONTRIBUTING.md', 'CHANGELOG.md', 'examples/shop/README.md'].concat(
  readdirSync(projectPath('docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
);
const LENT = [
  '@modelcontextprotocol/sdk',
  '@types/node',
  '@types/mocha',
  '@types/chai',
  '@types/sinon',
  '@types/express',
  '@types/ws',
  '@grpc/grpc-js',
  'fastify',
  '@nestjs/common',
  '@nestjs/core',
  '@apollo/server',
  '@as-integrations/express5',
  '@connectrpc/connect',
  '@connectrpc/connect-node',
  '@hono/node-server',
  '@trpc/server',
  '@types/koa',
  '@nats-io/jetstream',
  '@nats-io/transport-node',
  'amqplib',
  'bullmq',
  'hono',
  'socket.io',
  '@redis/client',
  '@types/pg',
  'axios',
  'drizzle-orm',
  'ioredis',
  'knex',
  'kysely',
  'mongodb',
  'mysql2',
  'nice-grpc',
  'p-retry',
  'pino',
  'piscina',
  'postgres',
  'typescript-eslint',
  'undici',
];

const blocksOf = (page, languages) => blocksIn(readPage(page), languages);
const proseOf = (page) => readPage(page).replace(/^```.*?^```$/gms, '');

function anchorsOf(path) {
  const headings = readFileSync(path, 'utf8').matchAll(/^#+ (.*)$/gm);
  return Array.from(headings, ([, title]) => anchorOf(title));
}

/** Each piece of code in the manual as `[file name, code]`: the fenced blocks, and the lines of the table of clients. */
function snippets() {
  const blocks = PAGES.flatMap((page) =>
    blocksOf(page, ['ts', 'js']).map((code, index) => [`${page.replace(/\W/g, '-')}-${index + 1}.ts`, code]),
  );
  const lines = clientRows().map(({ name, setup, line }) => [`client-${name}.ts`, `${setup}\nawait ${line};\n`]);
  return [...blocks, ...lines];
}

describe('the manual', () => {
  let folder;
  before(async () => {
    folder = await installFrom(await tarball());
    lend(folder, ...LENT);
    await GENERATORS['proto-loader-gen-types'](folder);
    const files = snippets().map(([file, code]) => {
      writeFileSync(join(folder, file), code);
      return file;
    });
    // These pages import their first file by name.
    writeFileSync(join(folder, 'prices.ts'), blocksOf('docs/getting-started.md', ['ts'])[0]);
    writeFileSync(join(folder, 'lock.ts'), blocksUnder('docs/testing.md', 'a-sweep-that-finds-a-fault')[0]);
    cpSync(projectPath('spec/package/placeholders.d.ts'), join(folder, 'placeholders.d.ts'));
    const compilerOptions = {
      strict: true,
      noEmit: true,
      skipLibCheck: true,
      experimentalDecorators: true,
      module: 'nodenext',
      moduleDetection: 'force',
      lib: ['es2023'],
      types: ['node', 'mocha'],
    };
    writeFileSync(
      join(folder, 'tsconfig.json'),
      JSON.stringify({ compilerOptions, files: [...files, 'placeholders.d.ts', 'news.d.ts'] }),
    );
  });

  it('has only code that type-checks against the package', async () => {
    const checked = await run(folder, projectPath('node_modules/.bin/tsc'), ['--listFiles']);
    expect(checked).to.include('README-md-1.ts').and.include('client-Kysely.ts');
  });

  it("has only code that passes the package's lint rules, but for the lines that name a rule", async () => {
    const languageOptions = { parser, parserOptions: { project: true, tsconfigRootDir: folder } };
    const overrideConfig = [{ files: ['*.ts'], languageOptions }, stoptree.configs.recommended];
    const eslint = new ESLint({ cwd: folder, overrideConfigFile: true, overrideConfig });
    const results = await eslint.lintFiles(snippets().map(([file]) => file));

    const reported = results.flatMap(({ filePath, messages }) =>
      messages.map(({ line, ruleId, message }) => `${basename(filePath)}:${line} ${ruleId ?? message}`),
    );
    const marked = snippets().flatMap(([file, code]) =>
      code.split('\n').flatMap((text, index) => {
        const rule = /\/\/ (stoptree\/[a-z-]+)$/.exec(text)?.[1];
        return rule ? [`${file}:${index + 1} ${rule}`] : [];
      }),
    );
    expect(marked).to.not.eql([]);
    expect(reported).to.have.members(marked);
  });

  it('links only to files and headings that exist', () => {
    const broken = PAGES.flatMap((page) =>
      [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)]
        .filter(([, file, anchor]) => {
          const target = file ? join(dirname(projectPath(page)), file) : projectPath(page);
          return !existsSync(target) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
        })
        .map(([link]) => `${page}: ${link}`),
    );
    expect(broken).to.deep.equal([]);
  });

  it('lists every public name in the reference', () => {
    const names = readPage('api-report.txt').matchAll(
      /^export (?:declare )?(?:function|class|const|interface|type) (\w+)/gm,
    );
    const reference = readPage('docs/api.md');
    expect([...names].map(([, name]) => name).filter((name) => !reference.includes(`\`${name}`))).to.deep.equal([]);
  });
});
