import { snapshotWork } from '../../context/snapshot/snapshot.js';
import type { Snapshot } from '../../context/types.js';
import { type Entry, rootGroup } from '../../work/group.js';
import type { ExitFacts } from '../../work/outcome.js';
import { unfinishedBelow } from '../../work/presumed.js';
import type { Warning } from '../messages.js';
import { describeHttpCalls } from './handles.js';
import type { OpenServer } from './open-servers.js';

/** What an exit would end at this moment, and the warnings that say what to do about it. */
export function findLeftovers(servers: OpenServer[], stopBeganAt: number): ExitFacts & { warnings: Warning[] } {
  const root = rootGroup();
  // What this stop has abandoned is in its report already, and `main`'s own lifecycle is no leftover.
  const isUnreported = ({ abandonedAt = -Infinity }: Entry): boolean => abandonedAt < stopBeganAt;
  const allEntries = root.allBelow();
  const entries = allEntries.filter((entry) => isUnreported(entry) && entry.inner?.stop !== root.stop);
  const inHand = entries.filter(({ atExit }) => atExit === 'cut');
  const maybeIdle = entries.filter(({ atExit }) => atExit === 'maybe idle').map(({ name }) => name);
  // Beside abandoned work, an open call is most likely what that work waits for.
  if (allEntries.every(isUnreported)) maybeIdle.push(...describeHttpCalls());
  const maybeUnfinished = unfinishedBelow(root).map(({ name }) => name);
  if (servers.some(({ connections, owesAnswer }) => connections > 0 && !owesAnswer)) {
    maybeIdle.unshift("a server's connections");
  }

  const warnings: Warning[] = servers.map(({ address, connections }) => ({
    type: 'unserved-server',
    address,
    connections,
  }));
  const steps = inHand.filter(({ kind }) => kind === 'step');
  const [oldest] = steps;
  if (oldest) warnings.push({ type: 'steps-cut', count: steps.length, oldest: oldest.name });

  const requests = servers.filter(({ owesAnswer }) => owesAnswer).map(requestTo);
  return { cut: [...snapshotWork(inHand), ...requests], maybeIdle, maybeUnfinished, warnings };
}

function requestTo({ address }: OpenServer): Snapshot {
  return { name: `a request to ${address}`, state: 'active', children: [], others: 0 };
}
