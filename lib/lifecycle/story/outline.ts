// How much of a tree the story of a stop shows. Even with 10,000 stuck requests, the whole story should fit one screen.

import { formatName, formatSummaries, oldestChain } from '../../context/snapshot/format.js';
import { shapeOf, summarise, type Summary } from '../../context/snapshot/summary.js';
import type { Snapshot } from '../../context/types.js';

/** The oldest few, for what may yet end by itself. */
export const BRIEF = { top: 8, below: 4, levels: 6, crowd: 3 };

/** For the last word on a stop, which names every service and session of all but the largest programs. */
export const FULL = { top: 100, below: 20, levels: 6, crowd: 5 };

export class Outline {
  readonly summaries: Summary[];
  readonly #crowd: number;

  constructor(entries: Snapshot[], size: typeof BRIEF) {
    this.summaries = summarise(entries, size);
    this.#crowd = size.crowd;
  }

  lines(indent: string): string[] {
    return formatSummaries(this.summaries, { indent, crowd: this.#crowd });
  }

  /** The oldest work and what it waits for, on one line. */
  get oldest(): string {
    const chain = oldestChain(this.summaries[0]).map(formatName).join(' > ');
    return this.summaries.length > 1 ? `${chain} and more` : chain;
  }

  /** How many entries there are at each path. States and times are left out, since they change all the while. */
  counts(): Map<string, number> {
    const counts = new Map<string, number>();
    const add = (summaries: Summary[], above: string): void => {
      for (const { name, oldest = name, count, children } of summaries) {
        const path = `${above}\n${shapeOf(oldest)}`;
        counts.set(path, (counts.get(path) ?? 0) + count);
        add(children, path);
      }
    };
    add(this.summaries, '');
    return counts;
  }

  isLike(other: Outline): boolean {
    const own = this.counts();
    const others = other.counts();
    return own.size === others.size && [...own].every(([path, count]) => others.get(path) === count);
  }
}
