import type { SourceMap, SourceMapPayload } from 'node:module';

/** Lines and columns count from 1, as in a stack trace. */
export interface Position {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

/** Gives the position in the source for one in the script that runs, if a map has it. */
export type ToSource = (line: number, column: number) => Position | undefined;

/** V8 names an ES module by its URL, and a CommonJS module by its path. */
export function toPath(script: string): string {
  return script.startsWith('file:') ? process.getBuiltinModule('node:url').fileURLToPath(script) : script;
}

export function sourceMapOf(script: string): ToSource | undefined {
  try {
    const known = process.getBuiltinModule('node:module').findSourceMap(script);
    return known ? lookUpIn(known, (source) => source) : readSourceMap(toPath(script));
  } catch {
    // The script is no file, or its map is missing or broken. Its own lines are still true.
    return undefined;
  }
}

/** The map that the file links to. Node keeps maps only under --enable-source-maps. It throws if either is broken. */
export function readSourceMap(file: string): ToSource | undefined {
  const { readFileSync, statSync } = process.getBuiltinModule('node:fs');
  const { SourceMap } = process.getBuiltinModule('node:module');
  const { pathToFileURL } = process.getBuiltinModule('node:url');
  // Reading a pipe or a device could block.
  const read = (path: string | URL): string => (statSync(path).isFile() ? readFileSync(path, 'utf8') : '');

  const link = [...read(file).matchAll(/^\/\/# sourceMappingURL=(\S+)\s*$/gm)].at(-1)?.[1];
  if (link === undefined) return undefined;
  const inline = /^data:application\/json[^,]*;base64,(.*)/.exec(link)?.[1];
  const base = inline === undefined ? new URL(link, pathToFileURL(file)) : pathToFileURL(file);
  const text = inline === undefined ? read(base) : Buffer.from(inline, 'base64').toString();
  const payload = JSON.parse(text) as SourceMapPayload;
  const root = payload.sourceRoot ? payload.sourceRoot.replace(/\/?$/, '/') : '';
  return lookUpIn(new SourceMap(payload), (source) => new URL(root + source, base).href);
}

function lookUpIn(map: SourceMap, resolve: (source: string) => string): ToSource {
  return (line, column) => {
    const entry = map.findEntry(line - 1, column - 1);
    // For a line that it lacks, such as a compiler's helper, a map gives the last entry of an earlier one.
    if (!('originalSource' in entry) || !entry.originalSource || entry.generatedLine !== line - 1) return undefined;
    const file = toPath(resolve(entry.originalSource));
    return { file, line: entry.originalLine + 1, column: entry.originalColumn + 1 };
  };
}

/** ts-node and Babel compile in memory, and give their maps only to an Error.prepareStackTrace of their own. */
export function askStackFormatter(site: NodeJS.CallSite): Position | undefined {
  try {
    const stack: unknown = Error.prepareStackTrace?.(new Error(), [site]);
    const [, file, line, column] = /\n\s*at (?:.*? \()?(.+):(\d+):(\d+)\)?$/.exec(stack as string) ?? [];
    return file === undefined ? undefined : { file: toPath(file), line: Number(line), column: Number(column) };
  } catch {
    return undefined;
  }
}
