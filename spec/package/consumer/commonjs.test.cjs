/* global expect */
test('a CommonJS test loads the package', () => {
  const ctx = require('stoptree').background.withCancel();
  ctx.cancel();
  expect(ctx.err.code).toBe('CANCELLED');
});
