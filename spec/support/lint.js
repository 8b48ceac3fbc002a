import { expect } from 'chai';
import { ESLint } from 'eslint';
import stoptree from 'stoptree/eslint';
import { parser } from 'typescript-eslint';
import { projectPath } from './files.js';

const FOLDER = projectPath('spec/fixtures/eslint');

const PRELUDE = `
import { spawn } from 'node:child_process';
import { on, once, type EventEmitter } from 'node:events';
import { createWriteStream } from 'node:fs';
import { readFile } from 'node:fs/promises';
import type { IncomingMessage, Server } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { all, any, background, type CancelContext, type Context, detach, endedBy, forEach, group } from 'stoptree';
import { type Key, type Lifecycle, retry, step } from 'stoptree';
import { httpHandler, requestContext, setRequestContext as adopt } from 'stoptree/http';
declare const root: CancelContext, app: Lifecycle, key: Key<number>, flag: boolean, url: string, urls: string[];
declare const request: IncomingMessage, server: Server, emitter: EventEmitter;
declare function work(ctx: Context): Promise<void>;
declare function own(ctx: CancelContext): void;
`;

/** An ESLint with the recommended config and these options for typescript-eslint's parser. */
export function createLinter(parserOptions) {
  const overrideConfig = [
    { files: ['**/*.{js,ts}'], languageOptions: { parser, parserOptions } },
    stoptree.configs.recommended,
  ];
  return new ESLint({ cwd: FOLDER, overrideConfigFile: true, overrideConfig });
}

// Where CI is set, the parser would otherwise read the file only once.
const eslint = createLinter({ project: true, tsconfigRootDir: FOLDER, disallowAutomaticSingleRunInference: true });

/** What `rule` says of `code`: for each report its id, the text that it marks, and the code after each suggestion. */
async function lint(rule, code) {
  const text = PRELUDE + code;
  const [{ messages }] = await eslint.lintText(text, { filePath: `${FOLDER}/case.ts` });
  expect(messages.filter(({ fatal }) => fatal)).to.eql([]);
  return messages
    .filter(({ ruleId }) => ruleId === `stoptree/${rule}`)
    .map(({ messageId, line, column, endColumn, suggestions = [] }) => ({
      id: messageId,
      marked: text.split('\n')[line - 1].slice(column - 1, endColumn - 1),
      fixed: suggestions.map(
        ({ fix }) => text.slice(PRELUDE.length, fix.range[0]) + fix.text + text.slice(fix.range[1]),
      ),
    }));
}

/** Makes specs of one rule. `wrap` puts each case in the function that it needs. */
export function casesOf(rule, wrap = (code) => code) {
  function allows(behaviour, code) {
    it(`allows ${behaviour}`, async () => expect(await lint(rule, wrap(code))).to.eql([]));
  }

  /** The code has one report, on the text between « and ». Each of `fixed` is a suggestion, which must end that report. */
  function reports(behaviour, id, code, ...fixed) {
    it(`reports ${behaviour}`, async () => {
      const [, marked] = /«(.*)»/.exec(code);
      expect(await lint(rule, wrap(code.replace(/[«»]/g, '')))).to.eql([{ id, marked, fixed: fixed.map(wrap) }]);
      for (const each of fixed) expect(await lint(rule, wrap(each))).to.eql([]);
    });
  }

  return { allows, reports };
}
