// A thread can fail to load TypeScript that the main thread loads. Node gives a thread the flags of its parent, but
// none of its module hooks. So `--import tsx` runs again there, and before Node 22.22.3 and 24.11.1 tsx registers its
// hooks only in the main thread. With no loader, Node strips types at most. The package loads no compiler by itself,
// because the thread must behave as that of a bare `new Worker` does.

import { existsSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { fieldOf, isInstance } from '../base/failures.js';

const TYPESCRIPT_NAME = /\.([cm]?ts|tsx)\b/;
const OPENING = 'runWorker(ctx, file, options): the thread may have no loader for TypeScript.';

/**
 * If `error` shows that a thread could not load TypeScript, this puts what to do in front of its message. It stays the
 * same object, with its class and its `code`. `fileName` is undefined for a thread that runs source text.
 */
export function withTypeScriptAdvice(error: unknown, fileName: string | undefined): unknown {
  if (!isInstance(error, Error)) return error;
  const { message, stack } = error as { message: unknown; stack: unknown };
  if (typeof message !== 'string' || typeof stack !== 'string') return error;
  // A thread that has started another one passes on an error which has the advice already.
  if (message.startsWith(OPENING) || !needsLoader(error, message, stack, fileName)) return error;
  const advised = `${OPENING} ${adviceFor(fileName)}\nNode said: ${message}`;
  const advisedStack = stack.replace(`: ${message}`, () => `: ${advised}`);
  // An error that has crossed from another thread can have a read-only stack, which an assignment would not change.
  Reflect.defineProperty(error, 'stack', { value: advisedStack, writable: true });
  Reflect.defineProperty(error, 'message', { value: advised, writable: true });
  return error;
}

function adviceFor(fileName = 'worker.ts'): string {
  const specifier = JSON.stringify(`./${fileName}`);
  return [
    'On older releases of Node, `--import tsx` does not reach threads.',
    'Give runWorker compiled JavaScript, or an .mjs file in the same folder with these lines:',
    "  import { tsImport } from 'tsx/esm/api';",
    `  await tsImport(${specifier}, import.meta.url);`,
  ].join('\n');
}

function needsLoader(error: object, message: string, stack: string, fileName: string | undefined): boolean {
  switch (fieldOf(error, 'code')) {
    case 'ERR_UNSUPPORTED_TYPESCRIPT_SYNTAX':
    case 'ERR_UNSUPPORTED_NODE_MODULES_TYPE_STRIPPING':
      return true;
    case 'ERR_UNKNOWN_FILE_EXTENSION':
      return TYPESCRIPT_NAME.test(/"(.*?)"/.exec(message)?.[1] ?? '');
    case 'MODULE_NOT_FOUND':
    case 'ERR_MODULE_NOT_FOUND':
    case 'ERR_UNSUPPORTED_DIR_IMPORT':
      return existsAsTypeScript(error, message);
    case undefined:
      return isInstance(error, SyntaxError) && wasReadAsJavaScript(stack, fileName);
    default:
      return false;
  }
}

/** TypeScript code imports `name.ts` as `name.js` or as `name`, and only a loader finds it under those names. */
function existsAsTypeScript(error: object, message: string): boolean {
  const missing = /^(?:Cannot find module|Directory import) '(.*?)'(?:\s|$)/.exec(message)?.[1];
  if (missing === undefined) return false;
  const requireStack = fieldOf(error, 'requireStack');
  const requirer: unknown = Array.isArray(requireStack) ? requireStack[0] : undefined;
  const stem = resolve(typeof requirer === 'string' ? dirname(requirer) : '', missing).replace(/\.([cm]?js|jsx)$/, '');
  return ['.ts', '.mts', '.cts', '.tsx', '/index.ts', '/index.tsx'].some((ending) => existsSync(stem + ending));
}

/**
 * A SyntaxError of the program's own, such as that of `JSON.parse`, is not thrown by Node's module loader. Above the
 * frames, Node gives the file and the line where it knows them. Where it does not, the thread's file is the best guess.
 */
function wasReadAsJavaScript(stack: string, fileName = ''): boolean {
  const [heading = '', firstFrame = ''] = stack.split(/\n +at /);
  if (!/node:internal\/(modules|vm)/.test(firstFrame)) return false;
  const place = /^(.*):\d+\n/.exec(heading)?.[1];
  const suspects = place === undefined ? [fileName, heading] : [basename(place)];
  return suspects.some((suspect) => TYPESCRIPT_NAME.test(suspect));
}
