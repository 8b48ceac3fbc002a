// SEED and RUNS in the environment choose other programs, and more of them.
import { expect } from 'chai';
import fc from 'fast-check';
import { startProgram } from '../support/program.js';

const SEED = Number(process.env.SEED ?? 1);
const RUNS = Number(process.env.RUNS ?? 30);

const UNSERVED = ['unserved HTTP/1', 'unserved HTTP/2', 'unserved HTTP/2 over TLS'];
const WITH_AN_END = ['step', 'session', 'item', 'run', 'handler', ...UNSERVED];
const MAYBE_IDLE = ['command', 'named context'];
const WITH_CLEANUPS = ['lifecycle below', 'lifecycle in a service', 'deferred lifecycle'];
const DRAINED = ['context', 'service', ...WITH_CLEANUPS];
const PLACES = [...DRAINED, 'withoutCancel', 'ignoreDrain', 'background', 'stray lifecycle'];

const piece = fc.record({
  kind: fc.constantFrom(...WITH_AN_END, 'step', 'session', 'item', 'handler', ...MAYBE_IDLE, 'idle loop'),
  place: fc.constantFrom(...PLACES),
  length: fc.constantFrom('short', 'short', 'short', 'endless', 'deaf'),
});

/** A service cancels its own steps by returning, and such a step may be a helper that has no other end. */
const isReleased = ({ kind, place, length }) => kind === 'step' && place === 'service' && length !== 'deaf';
const hasAnEnd = (each) => WITH_AN_END.includes(each.kind) && !isReleased(each);

/** A session is given a lifecycle of its own here, which needs the drain in order to stop. */
function isOwedGrace({ kind, place }) {
  if (UNSERVED.includes(kind)) return false;
  const isWaitedFor = kind !== 'session' && ['withoutCancel', 'ignoreDrain'].includes(place);
  return isWaitedFor || DRAINED.includes(place);
}

async function run(pieces) {
  // Work that cannot finish needs a short grace, and the rest must not be cut by a slow machine.
  const canAllFinish = pieces.filter(hasAnEnd).every(({ length }) => length === 'short');
  const options = canAllFinish ? { grace: 60_000 } : { grace: 20, cleanupTimeout: 400 };
  const result = await startProgram('spec/fixtures/work/generated.js', [JSON.stringify({ pieces, options })]).exited;
  expect(result.stderr).to.equal('');
  const facts = result.stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  const before = (key) =>
    facts.slice(
      0,
      facts.findLastIndex((fact) => key in fact),
    );
  const lostBefore = (key) =>
    pieces.filter(
      (each, index) => hasAnEnd(each) && !before(key).some(({ finished }) => finished === `piece ${index}`),
    );
  const { report, lastLine } = Object.assign({}, ...facts);
  return { code: result.code, facts, report, lastLine, canAllFinish, lostBefore };
}

async function checkOutcome(pieces) {
  const { code, facts, report, lastLine, canAllFinish, lostBefore } = await run(pieces);
  const lost = lostBefore('lastLine');
  expect(code, 'the exit code').to.equal(lost.length > 0 ? 143 : 0);
  expect(lastLine.clean, 'the last line').to.equal(lost.length === 0);
  expect(report.clean, 'the report').to.equal(lostBefore('report').length === 0);
  const isBare = lastLine.message.startsWith('stopped cleanly');
  if (lost.length > 0) expect(isBare, lastLine.message).to.equal(false);

  pieces.forEach((each, index) => {
    const name = `piece ${index}`;
    if (lost.includes(each) && ['step', 'session'].includes(each.kind)) {
      expect(JSON.stringify(lastLine), 'what the last line names').to.include(name);
    }
    if (!canAllFinish) return;
    if (isOwedGrace(each)) expect(lost, 'what got no grace').not.to.include(each);
    if (WITH_CLEANUPS.includes(each.place)) expect(facts, 'the cleanups').to.deep.include({ cleaned: name });
    if (isReleased(each)) expect(lastLine.maybeIdle).to.include(name);
    const outlivesStop = ['context', 'withoutCancel', 'ignoreDrain', 'background'].includes(each.place);
    if (MAYBE_IDLE.includes(each.kind) && outlivesStop) {
      expect(lastLine.maybeIdle.join()).to.include(each.kind === 'command' ? 'process sleep' : name);
    }
  });
  const leavesNothing = ({ kind, place }) =>
    ['step', 'item', 'run', 'idle loop'].includes(kind) && place !== 'stray lifecycle';
  if (lost.length === 0 && pieces.every(leavesNothing) && !pieces.some(isReleased))
    expect(isBare, lastLine.message).to.equal(true);
}

describe('the outcome of a generated program', () => {
  it('is the same in its report, last line and exit code, and is clean exactly if all its work finished', async function () {
    this.timeout(120_000 + RUNS * 2000);
    const property = fc.asyncProperty(fc.array(piece, { minLength: 1, maxLength: 3 }), checkOutcome);
    await fc.assert(property, { seed: SEED, numRuns: RUNS, includeErrorInReport: true });
  });

  for (const kind of UNSERVED) {
    it(`is not clean over a request that is unanswered on ${kind}`, () =>
      checkOutcome([{ kind, place: 'context', length: 'deaf' }]));
  }
});
