import { activeHandles, type Resource } from './process.js';

interface Deno {
  readonly internal: symbol;
  readonly [internal: symbol]: { core?: { resources?(): Record<string, string> } } | undefined;
}

/** These are open without keeping a process alive. */
const IDLE_RESOURCE = /^(stdin|stdout|stderr|signal|fsFile|httpClient|textDecoder)$/;

/** These keep it alive only while they are being read, which cannot be seen. */
const DOUBTFUL_RESOURCE = /^(fetchResponse|messagePort)$/;

/** Whether anything keeps a Deno process alive. No single list has it all. */
export function isDenoHeld(): 'yes' | 'perhaps' | 'no' {
  const deno = Reflect.get(globalThis, 'Deno') as Deno;
  // Only this list has a command, a `fetch`, a watcher, or a server of Deno's own.
  const resources = deno[deno.internal]?.core?.resources?.();
  if (!resources || hasResourceOfNode() || isReadingStdin()) return 'yes';
  const open = Object.values(resources).filter((name) => !IDLE_RESOURCE.test(name));
  if (open.length === 0) return 'no';
  return open.every((name) => DOUBTFUL_RESOURCE.test(name)) ? 'perhaps' : 'yes';
}

/** Deno lists a socket or a server also when it has been unref()ed. */
function hasResourceOfNode(): boolean {
  if (process.getActiveResourcesInfo().some((type) => !/^(TCP|Pipe|TTY)/.test(type))) return true;
  return (activeHandles() as Resource[]).some(({ _handle }) => _handle && _handle.hasRef?.() !== false);
}

function isReadingStdin(): boolean {
  const { stdin } = process;
  return stdin.readable && (stdin.readableFlowing === true || stdin.listenerCount('readable') > 0);
}
