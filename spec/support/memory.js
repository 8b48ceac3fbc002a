import { turn } from './promises.js';

export const MEGABYTE = 2 ** 20;

async function liveHeap() {
  // Twice, since what a weak reference or a finalizer holds goes only in a later turn.
  for (let round = 0; round < 2; round++) {
    await turn();
    globalThis.gc();
  }
  return process.memoryUsage().heapUsed;
}

/** The bytes that `work` leaves on the heap. The caller keeps alive whatever might hold them. */
export async function retainedBy(work) {
  const before = await liveHeap();
  await work();
  return (await liveHeap()) - before;
}
