import type { HookCallbacks } from 'node:async_hooks';
import { isInterval, keepsProcessAlive, type Resource } from '../node-internals/process.js';
import { subscribe } from './channels.js';
import { mostTelling, placeOf, type ReadStack } from './places.js';

export interface Holder {
  type: string;
  at: string;
}

interface Made {
  readonly type: string;
  readonly at: string;
  readonly resource: WeakRef<Resource>;
}

/** By the names that async_hooks gives them. */
const TYPES = new Map([
  ['Timeout', 'timer'],
  ['TCPWRAP', 'socket'],
  ['UDPWRAP', 'UDP socket'],
  ['PIPEWRAP', 'pipe'],
  ['TTYWRAP', 'terminal'],
  ['PROCESSWRAP', 'child process'],
  ['FSEVENTWRAP', 'watcher'],
  ['STATWATCHER', 'watcher'],
  ['WORKER', 'worker'],
]);

/** A driver opens its socket far below the user's call. */
const DEPTH = 30;

/** Notes where each timer and handle is made, and gives a function that lists those that keep the process alive. */
export function watchHolders(readStack: ReadStack): () => Holder[] {
  const made = new Set<Made>();
  const collected = new FinalizationRegistry<Made>((entry) => made.delete(entry));
  const latest = new WeakMap<Resource, Made>();
  const note = (type: string, resource: Resource, sites: NodeJS.CallSite[]): void => {
    // A timer that is refreshed is announced again, and a server may listen again.
    const at = latest.has(resource) ? undefined : mostTelling(sites.map(placeOf))?.text;
    if (at === undefined) return;
    const entry = { type, at, resource: new WeakRef(resource) };
    made.add(entry);
    latest.set(resource, entry);
    collected.register(resource, entry);
  };

  const init = (_id: number, kind: string, _trigger: number, resource: Resource): void => {
    const type = TYPES.get(kind);
    try {
      if (type) note(type === 'timer' && isInterval(resource) ? 'interval' : type, resource, readStack(DEPTH, init));
    } catch {
      // Reading the stack can overflow it, and an error in a hook would end the process.
    }
  };
  process
    .getBuiltinModule('node:async_hooks')
    .createHook({ init, trackPromises: false } as HookCallbacks)
    .enable();

  // A server that is given a host makes its handle only after the look-up, when its caller has left the stack.
  const onListen = ({ server }: { server: Resource }): void => note('server', server, readStack(DEPTH, onListen));
  subscribe('tracing:net.server.listen:asyncStart', onListen);

  return () => {
    const holders = [...made].filter(isHolding).map(({ type, at }) => ({ type, at }));
    const children = new Set(holders.filter(({ type }) => type === 'child process').map(({ at }) => at));
    return holders.filter(({ type, at }) => type !== 'pipe' || !children.has(at));
  };
}

function isHolding({ type, resource: reference }: Made): boolean {
  const resource = reference.deref();
  if (!resource) return false;
  if (type === 'timer' || type === 'interval') return keepsProcessAlive(resource, 'timer');
  if (type === 'socket' || type === 'pipe' || type === 'terminal') return keepsProcessAlive(resource, 'stream');
  return keepsProcessAlive(resource, type === 'server' ? type : 'other');
}
