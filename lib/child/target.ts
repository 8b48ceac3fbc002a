import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';

/** What `kill` takes: the id of a process, or the negated id of a group. */
export type Target = number;

/** Nothing announces the end of a process that is not one's own child. */
export const POLL_PERIOD = 20;

/** Says whether anything was there to get it. */
export function sendSignal(target: Target, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(target, signal);
  } catch {
    return false;
  }
}

/** Resolves when the target is dead or, where that cannot be seen, as soon as it has been sent SIGKILL. */
export async function killAndWait(target: Target): Promise<void> {
  while (sendSignal(target, 'SIGKILL') && canSeeMembers() && isLiving(target)) await setTimeout(POLL_PERIOD);
}

function isLiving(target: Target): boolean {
  return (target < 0 ? findLivingMember(-target) : groupOfLiving(target)) !== undefined;
}

// In a container whose first process reaps no orphans, dead ones stay in their group for ever, and still take signals.
// Only Linux's /proc tells them from the living. It involves no disk, and reading it through the thread pool is so
// much slower that a busy machine takes a second over one scan.

/** False without /proc, and with the /proc of another PID namespace, whose ids mean nothing here. */
export function canSeeMembers(): boolean {
  return attempt(() => readlinkSync('/proc/self')) === String(process.pid);
}

/** The id of a member that is no zombie. `likely` is tried first, which usually saves a scan of every process. */
export function findLivingMember(groupId: number, likely?: string): string | undefined {
  const isLivingMember = (id: string): boolean => groupOfLiving(id) === groupId;
  if (likely && isLivingMember(likely)) return likely;
  const ids = attempt(() => readdirSync('/proc').filter(Number));
  return ids?.find(isLivingMember);
}

/** The group of a process, or undefined if the process is gone or a zombie. */
function groupOfLiving(id: string | number): number | undefined {
  const stat = attempt(() => readFileSync(`/proc/${id}/stat`, 'latin1'));
  if (!stat) return undefined;
  // The command's name comes first, in brackets, and can hold anything.
  const [state, , group] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return state === 'Z' ? undefined : Number(group);
}

/** A process can end between being listed and being read. */
function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
