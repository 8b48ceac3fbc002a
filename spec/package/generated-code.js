// What a reader generates from news.proto. Each generator writes news.d.ts too, which gives its names to the snippets.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { projectPath } from '../support/files.js';
import { lend, run, toolPath } from './install.js';

const PROTO_FOLDER = projectPath('spec/package');

function declareNames(folder, { message, service, handlers, definition }) {
  const lines = [
    ...['Topic', 'Headline', 'Receipt'].map((name) => `type ${name} = ${message(name)};`),
    `type NewsHandlers = ${service}.${handlers};`,
    `const newsService: ${definition};`,
    `const newsClient: ${service}.NewsClient;`,
  ];
  writeFileSync(join(folder, 'news.d.ts'), `export {};\ndeclare global {\n${lines.join('\n')}\n}\n`);
}

export const GENERATORS = {
  async 'proto-loader-gen-types'(folder) {
    lend(folder, '@grpc/proto-loader');
    const options = ['--defaults', '--grpcLib=@grpc/grpc-js', '--importFileExtension=.js', '--outDir=generated'];
    const args = [...options, '-I', PROTO_FOLDER, '--', 'news.proto'];
    await run(folder, projectPath('node_modules/.bin/proto-loader-gen-types'), args);
    const service = "import('./generated/news/News.js')";
    const message = (name) => `import('./generated/news/${name}.js').${name}__Output`;
    declareNames(folder, { message, service, handlers: 'NewsHandlers', definition: `${service}.NewsDefinition` });
  },

  async 'ts-proto'(folder, outputs = ['grpc-js']) {
    lend(folder, '@bufbuild/protobuf');
    mkdirSync(join(folder, 'generated'));
    const options = [...outputs.map((output) => `outputServices=${output}`), 'importSuffix=.js'];
    await run(folder, 'protoc', [
      `--plugin=${toolPath('.bin/protoc-gen-ts_proto')}`,
      '--ts_proto_out=generated',
      `--ts_proto_opt=${options.join()}`,
      `--proto_path=${PROTO_FOLDER}`,
      'news.proto',
    ]);
    const service = "import('./generated/news.js')";
    const message = (name) => `${service}.${name}`;
    declareNames(folder, { message, service, handlers: 'NewsServer', definition: `typeof ${service}.NewsService` });
  },
};
