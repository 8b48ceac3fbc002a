import { readdirSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect } from 'chai';
import { ESLint } from 'eslint';
import ts from 'typescript-eslint';
import { projectPath } from '../support/files.js';

describe('the lint rule for lib/integrations', () => {
  const ruleFilter = ({ ruleId }) => ruleId.startsWith('no-restricted-');
  const eslint = new ESLint({ cwd: projectPath(), overrideConfig: ts.configs.disableTypeChecked, ruleFilter });

  async function isRefused(file, code) {
    const [{ messages, fatalErrorCount }] = await eslint.lintText(code, { filePath: projectPath(`lib/${file}`) });
    expect(fatalErrorCount).to.equal(0);
    return messages.length > 0;
  }

  const CASES = [
    ['integrations/nest/index.ts', "import '../../index.js';", false],
    ['integrations/nest/index.ts', "import '../../http/index.js';", false],
    ['integrations/nest/index.ts', "import '@nestjs/core';", false],
    ['integrations/fastify/index.ts', "import '../../http/bare-answer.js';", false],
    ['integrations/nest/index.ts', "import '../../http/exchange.js';", true],
    ['integrations/nest/index.ts', "await import('../../http/exchange.js');", true],
    ['integrations/nest/index.ts', "import '../fastify/index.js';", true],
    ['integrations/fastify/index.ts', "export type { Context } from '../../context/types.js';", true],
    ['integrations/fastify/index.ts', "import '@nestjs/core';", true],
    ['integrations/shared/holds.ts', "import '../../work/begin.js';", false],
    ['integrations/shared/holds.ts', "import '../../lifecycle/lifecycle.js';", true],
    ['net/http2/sessions.ts', "import '../serving.js';", false],
    ['net/http2/sessions.ts', "import '../../http/http1.js';", true],
    ['http/index.ts', "import 'fastify';", true],
    ['http/index.ts', "import '../integrations/nest/index.js';", true],
  ];
  for (const [file, code, refused] of CASES) {
    it(`${refused ? 'refuses' : 'allows'} ${code} in ${file}`, async () => {
      expect(await isRefused(file, code)).to.equal(refused);
    });
  }
});

describe('the files of lib', () => {
  const files = readdirSync(projectPath('lib'), { recursive: true }).filter((file) => file.endsWith('.ts'));
  const textOf = (file) => readFileSync(projectPath(`lib/${file}`), 'utf8');

  it('import each other in no circle, not even for types', () => {
    const importsOf = (file) =>
      Array.from(textOf(file).matchAll(/from '(\.[^']+)\.js';/g), ([, path]) => join(dirname(file), `${path}.ts`));
    const finished = new Set();
    const visit = (file, path) => {
      expect(path, 'the imports that lead back to a file').not.to.include(file, [...path, file].join(' > '));
      if (finished.has(file)) return;
      for (const imported of importsOf(file)) visit(imported, [...path, file]);
      finished.add(file);
    };
    for (const file of files) visit(file, []);
    expect(finished.size).to.equal(files.length);
  });

  it('each have a name of their own', () => {
    const names = files.map((file) => basename(file)).filter((name) => name !== 'index.ts');
    expect(names.filter((name, index) => names.indexOf(name) !== index)).to.eql([]);
  });
});
