// Runs in a worker thread, so that the main thread still hears Ctrl-C while a large site is being counted.
import { workerMain } from 'stoptree/worker';

export type WordCount = [word: string, count: number];

workerMain((ctx, pages: string[]): WordCount[] => {
  const counts = new Map<string, number>();
  for (const page of pages) {
    ctx.throwIfDone();
    const text = page.replace(/<[^<>]*>/g, ' ').toLowerCase();
    for (const [word] of text.matchAll(/\p{L}+/gu)) counts.set(word, (counts.get(word) ?? 0) + 1);
  }
  return [...counts].sort(([, one], [, other]) => other - one);
});
