// A busy server's snapshot has thousands of entries that say the same. A summary has one for each kind, with a count.

import type { Snapshot } from '../types.js';

/** Siblings that are alike, as plain data. The times and places are those of the oldest. */
export interface Summary extends Pick<Snapshot, 'name' | 'age' | 'remaining' | 'others' | 'at' | 'derivedAt'> {
  count: number;
  /** The oldest one's name, where `name` has a `*` for what differs. */
  oldest?: string;
  states: (Pick<Snapshot, 'state' | 'ended'> & { count: number })[];
  children: Summary[];
}

export interface Limits {
  /** How many summaries to give for the entries themselves, and how many below each summary. */
  readonly top: number;
  readonly below: number;
  readonly levels: number;
}

export const NO_LIMITS: Limits = { top: Infinity, below: Infinity, levels: Infinity };

/** Up to this many names such as "worker 2" are worth a line each. Paths are always counted together. */
const FEW_NAMES = 20;

/** A cause can be an error's message, and those may all differ. */
const MOST_STATES = 3;

/** Oldest first. */
type Group = [Snapshot, ...Snapshot[]];

export function summarise(entries: Snapshot[], limits: Limits): Summary[] {
  const top: Summary[] = [];
  // A queue, since recursion would overflow on a deep tree.
  const pending = [{ siblings: entries, into: top, level: 1 }];
  for (const { siblings, into, level } of pending) {
    const groups = groupLike(siblings);
    const rest = groups.splice(level === 1 ? limits.top : limits.below).flat();
    for (const group of groups) {
      const summary = summaryOf(group);
      into.push(summary);
      const children = level < limits.levels ? group.flatMap((entry) => entry.children) : [];
      if (children.length > 0) pending.push({ siblings: children, into: summary.children, level: level + 1 });
    }
    if (rest.length > 0) into.push(summaryOfRest(rest as Group));
  }
  return top;
}

function groupLike(siblings: Snapshot[]): Group[] {
  const hasManyNames = new Set(siblings.map(({ name }) => name)).size > FEW_NAMES;
  const keyOf = ({ name, state, at, derivedAt = '' }: Snapshot): string => {
    const shape = hasManyNames || name.includes('/') ? shapeOf(name) : name;
    return `${state === 'active' ? '+' : '-'}${shape}\n${at?.[0] ?? derivedAt}`;
  };
  return groupBy(siblings, keyOf);
}

function groupBy(entries: Snapshot[], keyOf: (entry: Snapshot) => string): Group[] {
  const groups = new Map<string, Group>();
  for (const entry of entries) {
    const key = keyOf(entry);
    const group = groups.get(key);
    if (group) group.push(entry);
    else groups.set(key, [entry]);
  }
  return [...groups.values()];
}

function summaryOf(group: Group): Summary {
  const [{ name: oldest, at, derivedAt }] = group;
  const name = commonName(group.map((entry) => entry.name));
  return {
    ...countsOf(name, group),
    ...(name !== oldest && { oldest }),
    ...(at && { at }),
    ...(derivedAt !== undefined && { derivedAt }),
  };
}

function summaryOfRest(rest: Group): Summary {
  return countsOf('(other names)', rest);
}

function countsOf(name: string, group: Group): Summary {
  const [{ age, remaining }] = group;
  return {
    name,
    count: group.length,
    states: statesOf(group),
    ...(age !== undefined && { age }),
    ...(remaining !== undefined && { remaining }),
    others: group.reduce((sum, entry) => sum + entry.others, 0),
    children: [],
  };
}

function statesOf(group: Group): Summary['states'] {
  const alike = groupBy(group, ({ state, ended }) => (ended ? `${ended.code} ${ended.cause ?? ''}` : state));
  const told = alike.filter(([{ ended }], index) => !ended || index < MOST_STATES);
  const states: Summary['states'] = told.map(([{ state, ended }, ...others]) => {
    return { state, ...(ended && { ended }), count: others.length + 1 };
  });
  const untold = group.length - states.reduce((sum, { count }) => sum + count, 0);
  return untold > 0 ? [...states, { state: 'done', count: untold }] : states;
}

/** A UUID, a long id in hex, or a number. The group makes `split` keep them, at the odd places of its result. */
const ID = /([\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}|\b[\da-f]{12,}\b|\d+)/gi;

/** Names that differ only in such ids have one shape. */
export function shapeOf(name: string): string {
  return name.replace(ID, '0');
}

/** For names of one shape: what they share, with a `*` where they differ. So `/v2/orders/7` keeps its version. */
function commonName([first = '', ...others]: string[]): string {
  const parts = first.split(ID);
  for (const name of new Set(others)) {
    name.split(ID).forEach((part, index) => {
      if (parts[index] !== part) parts[index] = '*';
    });
  }
  return parts.join('');
}
