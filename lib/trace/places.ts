// Each distinct place in the code is looked up once. A place is plain data, whereas a CallSite holds its receiver.

import { askStackFormatter, type Position, sourceMapOf, toPath, type ToSource } from './source-maps.js';

/** Whose code it is. 'engine' is a function that is built into V8, and 'own' is this package. */
export type Author = 'user' | 'library' | 'own' | 'node' | 'engine';

/** One for each function in the code. */
export interface Routine {
  /** Where it makes its own promise, if it is async and has been called. */
  entry?: Place;
}

export interface Place {
  readonly author: Author;
  readonly name: string;
  readonly file: string;
  readonly routine: Routine;
  /** `function (file:line:column)` */
  readonly text: string;
}

interface Script {
  readonly author: Author;
  readonly toSource: ToSource | undefined;
  readonly places: Map<number, Place>;
  readonly routines: Map<string, Routine>;
}

/** A program can compile scripts without end, as some template engines do. */
const MOST_SCRIPTS = 20_000;

const scripts = new Map<string, Script>();
const builtIns = new Map<string, Place>();
let ownFolder: string | undefined;

/** `site` is in this package. In a bundle the package has no folder, and only a source map can tell it apart. */
function findOwnFolder(site: NodeJS.CallSite): void {
  const script = site.getFileName() ?? '';
  const source = sourceMapOf(script)?.(site.getLineNumber() ?? 0, site.getColumnNumber() ?? 0);
  const file = source?.file ?? toPath(script);
  ownFolder = /^(.*[\\/](?:dist|lib)[\\/])(?:cjs[\\/])?(?:chunks|process|trace)[\\/][\w-]+\.[jt]s$/.exec(file)?.[1];
}

export function placeOf(site: NodeJS.CallSite): Place {
  const name = site.getFileName();
  if (!name && site.getLineNumber() === null) return builtIn(site.getFunctionName() ?? '');
  const script = scriptNamed(name ?? '');
  const offset = site.getPosition();
  let place = script.places.get(offset);
  if (!place) {
    place = lookUp(site, script);
    script.places.set(offset, place);
  }
  return place;
}

export function isUsers({ author }: Pick<Place, 'author'>): boolean {
  return author === 'user';
}

/** The first of the user's places or, failing that, of a library's. */
export function mostTelling<T extends Pick<Place, 'author'>>(places: readonly T[]): T | undefined {
  return places.find(isUsers) ?? places.find(({ author }) => author === 'library');
}

function builtIn(name: string): Place {
  let place = builtIns.get(name);
  if (!place) {
    place = { author: 'engine', name, file: '', routine: {}, text: name };
    builtIns.set(name, place);
  }
  return place;
}

function scriptNamed(name: string): Script {
  let script = scripts.get(name);
  if (!script) {
    if (scripts.size >= MOST_SCRIPTS) scripts.clear();
    const author = authorOf(toPath(name));
    const toSource = author === 'user' ? sourceMapOf(name) : undefined;
    script = { author, toSource, places: new Map(), routines: new Map() };
    scripts.set(name, script);
  }
  return script;
}

function authorOf(file: string): Author {
  // Code from `eval` has no file, and so no line to show.
  if (file === '' || file.startsWith('node:')) return 'node';
  if (/node_modules[\\/]stoptree[\\/]dist[\\/]/.test(file)) return 'own';
  if (ownFolder !== undefined && file.startsWith(ownFolder)) return 'own';
  return /(^|[\\/])node_modules[\\/]/.test(file) ? 'library' : 'user';
}

function lookUp(site: NodeJS.CallSite, script: Script): Place {
  const { file, line, column } = positionOf(site, script);
  const name = site.getFunctionName() ?? '<anonymous>';
  const start = `${site.getEnclosingLineNumber()}:${site.getEnclosingColumnNumber()}`;
  const routine = script.routines.get(start) ?? {};
  script.routines.set(start, routine);
  const author = script.author === 'user' ? authorOf(file) : script.author;
  return { author, name, file, routine, text: `${name} (${file}:${line}:${column})` };
}

function positionOf(site: NodeJS.CallSite, { author, toSource }: Script): Position {
  const line = site.getLineNumber() ?? 0;
  const column = site.getColumnNumber() ?? 0;
  const inScript = { file: toPath(site.getFileName() ?? ''), line, column };
  if (author !== 'user') return inScript;
  return (toSource ? toSource(line, column) : askStackFormatter(site)) ?? inScript;
}

type AnyFunction = (...args: never[]) => unknown;

/** The call sites below the latest call of `above`, innermost first. */
export type ReadStack = (limit: number, above: AnyFunction) => NodeJS.CallSite[];

const READER = `
  const { Error } = globalThis;
  Error.prepareStackTrace = (error, sites) => sites;
  (limit, above) => {
    const holder = {};
    Error.stackTraceLimit = limit;
    Error.captureStackTrace(holder, above);
    return holder.stack;
  }`;

/** The reader has a realm of its own, so that it neither changes the program's `Error` nor depends on its settings. */
export function createStackReader(): ReadStack {
  const read = process.getBuiltinModule('node:vm').runInNewContext(`{${READER}}`) as ReadStack;
  const readStack: ReadStack = (limit, above) => {
    const sites = read(limit, above);
    // While V8 is formatting another stack, it gives text.
    return Array.isArray(sites) ? sites : [];
  };
  const [here] = readStack(1, readStack);
  if (here) findOwnFolder(here);
  return readStack;
}

/** The places of the functions that are running now. V8 goes on with those that await them, which are left out. */
export function runningPlaces(sites: NodeJS.CallSite[]): Place[] {
  const places: Place[] = [];
  for (const site of sites) {
    if (site.isAsync()) break;
    const place = placeOf(site);
    // Whether a microtask has Node's queue below it depends only on whether a tick was due.
    if (place.file === 'node:internal/process/task_queues') break;
    // When several promise hooks are set, Node calls them through a function of its own.
    if (place.file !== 'node:internal/promise_hooks') places.push(place);
  }
  return places;
}
