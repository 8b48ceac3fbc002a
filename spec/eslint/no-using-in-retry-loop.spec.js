// The rule is held to esbuild itself. Each shape is compiled by esbuild and by TypeScript, and run. If this fails after an
// upgrade because esbuild has no faulty shape left, say in the rule and in the manual which versions have them.
import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import { transform } from 'esbuild';
import { Linter } from 'eslint';
import stoptree from 'stoptree/eslint';
import ts from 'typescript';
import { parser } from 'typescript-eslint';
import { casesOf } from '../support/lint.js';

const RULE = 'no-using-in-retry-loop';

const CORES = [
  '{ using r = open(); work(); }',
  '{ await using r = open(); work(); }',
  'for (using r of [open()]) work();',
];

const LOOPS = [
  (code) => `for (let turn = 0; turn < 2; turn++) { ${code} }`,
  (code) => `{ let turn = 0; while (turn++ < 2) { ${code} } }`,
];

const ANYWHERE = [
  LOOPS[0],
  (code) => `if (yes) { ${code} }`,
  (code) => `await (async () => { ${code} })();`,
  (code) => `try { ${code} } catch { note('caught'); }`,
  (code) => `try { ${code} } catch (error) { note('caught'); throw error; }`,
  (code) => `try { ${code} } catch (error) { note('caught'); if (!yes) throw error; }`,
  (code) => `try { ${code} } catch { if (yes) return note('gave up'); else return; }`,
  (code) => `try { ${code} } finally { note('finally'); }`,
  (code) => `try { throw 1; } catch { ${code} }`,
  (code) => `try { note('try'); } catch {} finally { ${code} }`,
];

const IN_A_LOOP = [
  (code) => `try { ${code} } catch (error) { note('caught'); if (yes) continue; throw error; }`,
  (code) => `try { ${code} } catch { note('caught'); break; }`,
  (code) => `switch (yes) { default: try { ${code} } catch { note('caught'); break; } }`,
  (code) => `inner: { try { ${code} } catch { note('caught'); break inner; } }`,
  (code) => `try { ${code} note('passed'); } finally { continue; }`,
];

const around = (wrappers, codes) => wrappers.flatMap((wrap) => codes.map(wrap));

function shapes() {
  const [plain] = CORES;
  const once = around(ANYWHERE, CORES);
  const twice = around(ANYWHERE, around(ANYWHERE, [plain]));
  const jumping = around(LOOPS, around(IN_A_LOOP, [plain]));
  return [...CORES, ...once, ...around(LOOPS, [...CORES, ...once]), ...around([LOOPS[0]], twice), ...twice].concat(
    around(ANYWHERE, jumping),
  );
}

/** What each function does when only its first call of `work` fails. */
async function tracesOf(compiled) {
  let trace;
  const note = (text) => void trace.push(text);
  const work = () => {
    note('work');
    if (trace.indexOf('work') === trace.length - 1) throw new Error('503');
  };
  const open = () => ({ [Symbol.dispose]() {} });
  const traces = [];
  for (const run of runInNewContext(`${compiled}; functions`, { note, work, open, yes: true, Symbol })) {
    trace = [];
    await run().catch(() => note('rejected'));
    traces.push(trace.join());
  }
  return traces;
}

describe(`stoptree/${RULE}`, () => {
  it('reports exactly the shapes that esbuild miscompiles', async () => {
    const all = shapes();
    const source = `var functions = [\n${all.map((shape) => `async () => { ${shape} },\n`).join('')}];`;
    const compilerOptions = { target: ts.ScriptTarget.ES2022, module: ts.ModuleKind.Preserve };
    const right = await tracesOf(ts.transpileModule(source, { compilerOptions }).outputText);
    const seen = await tracesOf((await transform(source, { target: 'node20' })).code);
    const miscompiled = all.filter((_, index) => seen[index] !== right[index]);

    // The parser of ESLint 9.0 does not know `using`.
    const config = { languageOptions: { parser }, plugins: { stoptree }, rules: { [`stoptree/${RULE}`]: 'error' } };
    const messages = new Linter().verify(source, config);
    const reported = messages.map(({ line }) => all[line - 2]);
    expect(miscompiled.filter((shape) => !reported.includes(shape)).join('\n'), 'missed').to.equal('');
    expect(reported.filter((shape) => !miscompiled.includes(shape)).join('\n'), 'false alarms').to.equal('');
    expect(miscompiled.length).to.be.within(50, all.length - 50);
  });

  const { allows, reports } = casesOf(RULE, (code) => `export async function run(parent: Context) { ${code} }`);

  reports(
    'a retry loop, in the recommended config',
    'miscompiled',
    'for (;;) try { «using ctx = parent.withTimeout(5);» return await work(ctx); } catch {}',
  );
  allows(
    'a `using` before the `try`',
    'for (;;) { using ctx = parent.withCancel(); try { await work(ctx); } catch {} }',
  );
  allows('a step', 'for (;;) try { return await step(parent, "attempt", work, { timeout: 5 }); } catch {}');
  allows('the head of a `for`', 'for (;;) try { for (using ctx = parent.withCancel(); ; ) await work(ctx); } catch {}');
});
