import { turn } from './promises.js';

/** The reasons of the promises that `work` leaves rejected with no handler. */
export async function unhandledDuring(work) {
  const reasons = [];
  const record = (reason) => reasons.push(reason);
  process.on('unhandledRejection', record);
  try {
    await work();
    await turn();
  } finally {
    process.off('unhandledRejection', record);
  }
  return reasons;
}
