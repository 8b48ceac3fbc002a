export { assertReleased, testContext, type TestContextOptions } from './test-context.js';
