export { cancelEverywhere, type CancelEverywhereOptions } from './cancel-everywhere.js';
export { assertIdle, assertReleased, testContext, type TestContextOptions } from './test-context.js';
