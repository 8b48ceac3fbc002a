import { casesOf } from '../support/lint.js';

describe('use-nearest-context', () => {
  const { allows, reports } = casesOf('use-nearest-context');

  for (const [behaviour, code] of [
    ['an outer context in a handler', 'httpHandler(async (inner) => { await work(«root»); });'],
    ['its signal', 'const f = (inner: Context) => fetch(url, { signal: «root».signal });'],
    ['its drain', 'const f = (inner: Context) => work(«root».untilDrain);'],
    ['a child of it', 'function f(inner: Context) { return «root».withTimeout(5); }'],
    ['one in a callback of an array', 'const f = (inner: Context) => urls.map(() => work(«root»));'],
    ['one beside a destructured context', 'const f = ({ inner }: { inner: Context }) => work(«root»);'],
    ["the outer function's parameter", 'const f = (ctx: Context) => step(ctx, "a", (inner) => work(«ctx»));'],
  ]) {
    reports(behaviour, 'outer', code, code.replace(/«.*»/, 'inner'));
  }
  reports(
    'background, and offers both ways to replace it',
    'outer',
    'const f = (ctx: Context) => work(«background»);',
    'const f = (ctx: Context) => work(ctx);',
    'const f = (ctx: Context) => work(ctx.withoutCancel());',
  );
  reports(
    "a cleanup that uses setup's context",
    'outer',
    'const setup = (ctx: Context) => app.defer("a", async () => work(«ctx»));',
    'const setup = (ctx: Context) => app.defer("a", async (ctx) => work(ctx));',
  );
  reports(
    'a task that ignores its context for background',
    'outer',
    'await step(root, "a", () => work(«background»));',
  );
  reports(
    'it with no fix where the parameter is hidden',
    'outer',
    'function f(c: Context) { { const c = 1; return work(«root»); } }',
  );

  reports(
    'a task of `all` that uses the context of the whole',
    'outer',
    'await all(root, [() => work(«root»)]);',
    'await all(root, [(root) => work(root)]);',
  );
  for (const code of [
    'void detach(root, "receipt", () => work(«root»));',
    'await any(root, [() => work(«root»)]);',
    'await group(root, (_, go) => go(() => work(«root»)));',
    'await forEach(root, urls, () => work(«root»));',
    'await retry(root, () => work(«root»));',
  ]) {
    reports(`the same in ${code}`, 'outer', code, code.replace('() => work(«root»)', '(root) => work(root)'));
  }

  allows(
    'the given context and its children',
    'async function f(ctx: Context) { using c = ctx.withCancel(); await work(c); }',
  );
  allows('either of two parameters', 'const f = (a: Context, b: Context) => work(b);');
  allows(
    'a function that was given none',
    'const f = (ctx: string) => work(root); function g() { return work(background); }',
  );
  allows(
    'a fallback',
    'const f = (ctx?: Context) => work(ctx ?? background), g = (ctx: Context = background) => work(ctx);',
  );
  allows(
    'a look at an outer one',
    'const f = (ctx: Context) => [root.draining, root.signal.aborted, endedBy(root, 1), String(root)];',
  );
  allows("a request's fallback", 'const f = (ctx: Context) => requestContext(request, background);');
  allows('ending an outer one', 'const f = (ctx: Context) => [root.cancel(), own(root)];');
  allows('an outer drain in the opening of a resource', 'app.resource("a", () => work(root.untilDrain), () => {});');
  reports(
    'an outer drain in the closing of a resource',
    'outer',
    'app.resource("a", () => 1, (ctx) => work(«root».untilDrain));',
    'app.resource("a", () => 1, (ctx) => work(ctx.untilDrain));',
  );
  allows('following both', 'const f = (ctx: Context) => ctx.withCancel({ signal: root.signal });');
  allows(
    'work that is detached on purpose',
    'function f(ctx: Context) { void work(root); return work(root.withoutCancel()); }',
  );
  allows('a listener, which may be called later', 'const f = (ctx: Context) => emitter.on("x", () => work(root));');
});
