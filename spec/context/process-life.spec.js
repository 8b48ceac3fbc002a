import { expect } from 'chai';
import { startProgram } from '../support/program.js';

describe('a program that uses the tree', () => {
  const scenarios = [
    ['stays alive for a pending deadline', 'deadline', 'DEADLINE_EXCEEDED\n'],
    ['ends by itself once its deadlines are released', 'released', 'released\n'],
    ['stays alive in an endless sleep', 'sleep', 'CANCELLED\n'],
    ["gets a listener's error as an uncaught one, after cancel has returned", 'listener', 'returned\nrethrown\n'],
    ['gets its errors where Error is frozen', 'frozen', 'TimeoutError: context timed out\n'],
    ['can dispose of a context where there is no Symbol.dispose', 'bare', 'CANCELLED\n'],
  ];
  for (const [title, scenario, stdout] of scenarios) {
    it(title, async () => {
      const { exited } = startProgram('spec/fixtures/context/process-life.js', [scenario]);
      expect(await exited).to.include({ code: 0, stdout, stderr: '' });
    });
  }
});
