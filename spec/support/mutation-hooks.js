// Stryker runs one mutant after another in one process. These hooks keep that quick and its verdicts true.
import { background, snapshot } from 'stoptree';
import { hasSettled } from './promises.js';

const { stackTraceLimit } = Error;
const unhandled = [];

// Stryker only logs these, where mocha's own command fails.
process.on('unhandledRejection', (reason) => unhandled.push(reason));

/** A mutant that has damaged `background` would make every later one look killed. */
async function isDamaged() {
  const stryker = globalThis.__stryker__;
  const { activeMutant } = stryker;
  if (activeMutant === undefined) return false;
  stryker.activeMutant = undefined;
  const { state, children, others } = snapshot(background);
  const looksDone = background.signal.aborted || (await hasSettled(background.done));
  stryker.activeMutant = activeMutant;
  return [looksDone, state !== 'active', children.length + others > 0].includes(true);
}

export const mochaHooks = {
  async beforeAll() {
    // Stryker then tries the mutant again in a new process.
    if (await isDamaged()) process.exit(1);
    Error.stackTraceLimit = stackTraceLimit;
    unhandled.length = 0;
  },
  beforeEach() {
    // Stryker turns mocha's time limit off, and would restart the process for each mutant that hangs.
    this.currentTest.timeout(2000);
  },
  afterEach() {
    if (unhandled.length > 0) throw new Error('unhandled rejection', { cause: unhandled.pop() });
  },
};
