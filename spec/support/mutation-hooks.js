// Stryker turns mocha's time limit off, and restarts its runner for each mutant that hangs. This is much quicker.
export const mochaHooks = {
  beforeEach() {
    this.currentTest.timeout(2000);
  },
};
