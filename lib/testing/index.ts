export { assertReleased, testContext } from './test-context.js';
