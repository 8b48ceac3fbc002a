const { reporters } = require('mocha');

/** Mocha's spec reporter, closed by one line that states both totals. */
module.exports = class extends reporters.Spec {
  constructor(runner, options) {
    super(runner, options);
    runner.once('end', () => console.log(`${this.stats.passes} passed, ${this.stats.failures} failed`));
  }
};
