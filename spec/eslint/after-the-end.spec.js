import { casesOf } from '../support/lint.js';

// In each case, CALL stands for a call that a rule would report in ordinary code.

const AFTER_THE_END = {
  'a catch block': 'try { await work(ctx); } catch { await CALL; }',
  'a finally block': 'try { await work(ctx); } finally { await CALL; }',
  'the callback of catch': 'await work(ctx).catch(() => CALL);',
  'the callback of finally': 'await work(ctx).finally(async () => { await Promise.all(urls.map(() => CALL)); });',
  'the second callback of then': 'await work(ctx).then(() => {}, () => CALL);',
  'a branch on err': 'if (ctx.err) await CALL;',
  'a branch on the signal': 'if (ctx.signal.aborted) await CALL;',
  'a branch on endedBy': 'if (endedBy(ctx, flag)) await CALL;',
  'a branch on the end or something else': 'if (flag || ctx.err) await CALL;',
  'a branch on the code of err': 'if (ctx.err?.code === "CANCELLED") await CALL;',
  'a branch on the class of err': 'if (ctx.err instanceof Error) await CALL;',
  'a branch on a child': 'using child = ctx.withTimeout(5); if (child.err) await CALL;',
  'a branch on a stored answer': 'const isOver = ctx.err !== undefined; if (isOver) await CALL;',
  'a branch on a destructured signal': 'const { signal } = ctx; if (signal.aborted === true) await CALL;',
  'an else branch': 'if (undefined === ctx.err) await work(ctx); else await CALL;',
  'a conditional expression': 'await (ctx.err ? CALL : work(ctx));',
  'the right of &&': 'ctx.err && (await CALL);',
  'the right of ||': '!ctx.err || (await CALL);',
  'a case': 'switch (ctx.err?.code) { case "CANCELLED": await CALL; }',
  'a default case': 'switch (ctx.err?.code) { case undefined: break; default: await CALL; }',
  'what follows an early return': 'if (!ctx.err) return; await CALL;',
  'what follows an early throw': 'if (!endedBy(ctx, flag)) { await work(ctx); throw flag; } await CALL;',
  'what follows a return in else': 'if (ctx.err) console.log(); else return; await CALL;',
  'what follows a continue': 'for (const _ of urls) { if (!ctx.signal.aborted) continue; await CALL; }',
  'what follows a loop until the end': 'while (!ctx.err) await work(ctx); await CALL;',
  'what follows a break at the end': 'for (;;) { if (ctx.err) break; await work(ctx); } await CALL;',
  'what follows done': 'await ctx.done; await CALL;',
  'what follows a race with done': 'const first = Promise.race([ctx.done, work(ctx)]); await first; await CALL;',
  'what follows the abort event': 'await once(ctx.signal, "abort"); await CALL;',
  'what follows a promise of onDone': 'await new Promise<void>((resolve) => ctx.onDone(resolve)); await CALL;',
  'what follows cancel': 'ctx.cancel(); await CALL;',
  'a callback of done': 'await ctx.done.then(() => CALL);',
  'a listener of onDone': 'await ctx.onDone(() => CALL);',
  'a listener of the signal': 'ctx.signal.addEventListener("abort", () => CALL);',
  'a disposer': 'await using lock = { async [Symbol.asyncDispose]() { await CALL; } };',
  'a disposer on a stack':
    'await using stack = new AsyncDisposableStack(); await stack.defer(async () => { await CALL; });',
  'a wait under withoutCancel': 'await wait(ctx.withoutCancel(), CALL);',
  'a cleanup that asks another context': 'try {} finally { if (!root.err) await CALL; }',
  'a cleanup that asks an old answer': 'const wasLive = !ctx.err; try {} finally { if (wasLive) await CALL; }',
  'a cleanup that may be live': 'try {} finally { if (!ctx.err || flag) await CALL; }',
};

const BEFORE_THE_END = {
  'a try block': 'try { await CALL; } finally {}',
  'the first callback of then': 'await work(ctx).then(() => CALL, () => {});',
  'the promise before catch': 'await CALL.catch(() => {});',
  'a branch on no err': 'if (!ctx.err) await CALL;',
  'the else of a branch on err': 'if (ctx.err) console.log(); else await CALL;',
  'what follows a branch on err': 'if (ctx.err) console.log(); await CALL;',
  'what follows a return at the end': 'if (ctx.signal.aborted) return; await CALL;',
  'the right of ??': 'ctx.err ?? (await CALL);',
  'a loop until the end': 'while (!ctx.err) await CALL;',
  'what follows a loop and a check': 'while (flag && !ctx.err) await work(ctx); ctx.throwIfDone(); await CALL;',
  'a fallback that has ruled out the end':
    'await work(ctx).catch((error) => { if (ctx.err) throw error; return CALL; });',
  'a branch on a drain': 'if (ctx.draining || ctx.untilDrain.err) await CALL;',
  'what follows a drain': 'await ctx.untilDrain.done; await CALL;',
  'a branch on the err of something else': 'const result = { err: flag }; if (result.err) await CALL;',
  'a branch on an unrelated signal': 'if (new AbortController().signal.aborted) await CALL;',
  'what precedes done': 'await CALL; await ctx.done;',
  'what follows a subscription': 'ctx.onDone(() => {}); void ctx.done.then(() => {}); await CALL;',
  'what follows a promise that the end rejects': 'await new Promise((_, reject) => ctx.onDone(reject)); await CALL;',
  "what follows a child's release": 'const child = ctx.withCancel(); child.cancel(); await CALL;',
  'a wait under the context': 'await wait(ctx, CALL);',
  'a branch on variables that define each other': 'var a: any = b, b: any = a; if (a) await CALL;',
};

const inFunction = (body) => `import { wait } from 'stoptree'; async function f(ctx: CancelContext) { ${body} }`;

for (const [rule, id, wrong, right] of [
  ['forward-signal', 'missing', '«fetch(url)»', 'fetch(url, { signal: ctx.signal })'],
  ['use-nearest-context', 'outer', 'fetch(url, { signal: «root».signal })', 'fetch(url, { signal: ctx.signal })'],
]) {
  describe(`${rule}, around the end of the context,`, () => {
    const { allows, reports } = casesOf(rule, inFunction);

    for (const [place, code] of Object.entries(AFTER_THE_END)) {
      allows(place, code.replace('CALL', wrong.replace(/[«»]/g, '')));
    }
    for (const [place, code] of Object.entries(BEFORE_THE_END)) {
      reports(place, id, code.replace('CALL', wrong), code.replace('CALL', right));
    }
  });
}

describe('a task that takes no context', () => {
  describe('under forward-signal', () => {
    const { allows, reports } = casesOf('forward-signal', inFunction);

    allows('one under withoutCancel', 'await step(ctx.withoutCancel(), "a", () => fetch(url));');
    allows(
      'one under a child of that',
      'using c = ctx.withoutCancel().withTimeout(5); await retry(c, () => fetch(url));',
    );
    allows('one under background', 'await step(background, "a", () => fetch(url));');
    allows('one that is detached', 'await detach(ctx, "a", () => fetch(url));');
    allows('one that closes a resource', 'await app.resource("a", () => 1, () => fetch(url));');
    allows(
      'one in a cleanup',
      'try {} finally { await step(ctx, "a", async () => { await retry(ctx, () => fetch(url)); }); }',
    );
    reports('one under a child', 'missing', 'using c = ctx.withTimeout(5); await retry(c, () => «fetch(url)»);');
    reports('one that opens a resource', 'missing', 'await app.resource("a", () => «fetch(url)», () => {});');
    reports(
      'it once it takes one, which is live',
      'missing',
      'try {} finally { await step(ctx.withoutCancel(), "a", (own) => «fetch(url)»); }',
      'try {} finally { await step(ctx.withoutCancel(), "a", (own) => fetch(url, { signal: own.signal })); }',
    );
  });

  describe('under use-nearest-context', () => {
    casesOf('use-nearest-context', inFunction).reports(
      'one in a cleanup that passes on the context which is done',
      'outer',
      'try {} finally { await step(ctx.withoutCancel(), "a", () => work(«ctx»)); }',
      'try {} finally { await step(ctx.withoutCancel(), "a", (ctx) => work(ctx)); }',
    );
  });
});
