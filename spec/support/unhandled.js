import { turn } from './promises.js';

/** The reasons of the promises that `work` leaves rejected with no handler. */
export async function unhandledDuring(work) {
  const reasons = [];
  const record = (reason) => reasons.push(reason);
  // Mocha's own listener would raise each again.
  const others = process.listeners('unhandledRejection');
  process.removeAllListeners('unhandledRejection').on('unhandledRejection', record);
  try {
    await work();
    await turn();
  } finally {
    process.off('unhandledRejection', record);
    for (const listener of others) process.on('unhandledRejection', listener);
  }
  return reasons;
}
