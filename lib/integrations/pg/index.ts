export { query } from './query.js';
export { transaction } from './transaction.js';
export { UnknownOutcomeError } from './unknown-outcome.js';
export { withClient } from './with-client.js';
