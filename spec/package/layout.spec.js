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
    ['integrations/hold-stop.ts', "import '../base/ignore.js';", true],
    ['http/index.ts', "import 'fastify';", true],
    ['http/index.ts', "import '../integrations/nest/index.js';", true],
  ];
  for (const [file, code, refused] of CASES) {
    it(`${refused ? 'refuses' : 'allows'} ${code} in ${file}`, async () => {
      expect(await isRefused(file, code)).to.equal(refused);
    });
  }
});
