// Outgoing HTTP calls. A path, a query or credentials could be secret, so a name is only a method and an origin.

import type { ClientRequest } from 'node:http';
import { now } from '../base/clock.js';
import { subscribe } from './channels.js';
import type { ReadStack } from './places.js';
import type { TracedWork } from './traced-work.js';

interface UndiciRequest {
  readonly method: string;
  readonly origin: string | URL;
  readonly upgrade: string | null;
}

export function watchCalls(currentWork: () => TracedWork | undefined, readStack: ReadStack): void {
  const closers = new WeakMap<object, () => void>();
  const close = (request: object): void => closers.get(request)?.();
  const open = (request: object, name: () => string): void => {
    const work = currentWork();
    const call = { name, began: now() };
    work?.calls.add(call);
    closers.set(request, () => work?.calls.delete(call));
  };

  const onUndiciRequest = ({ request }: { request: UndiciRequest }): void => {
    // undici publishes no end for a request that takes over its connection.
    if (request.upgrade || request.method === 'CONNECT') return;
    if (isFromPoolQueue(readStack(12, onUndiciRequest))) return;
    const name = `${request.method} ${new URL(request.origin).origin}`;
    open(request, () => name);
  };
  subscribe('undici:request:create', onUndiciRequest);
  subscribe('undici:request:trailers', ({ request }: { request: object }) => close(request));
  subscribe('undici:request:error', ({ request }: { request: object }) => close(request));

  const onNodeRequest = ({ request }: { request: ClientRequest }): void => {
    if (closers.has(request) || request.destroyed) return;
    open(request, () => `${request.method} ${originOf(request)}`);
    request.once('close', () => close(request));
  };
  // Node 20 has only the second, which it publishes once the whole request has been written.
  subscribe('http.client.request.created', onNodeRequest);
  subscribe('http.client.request.start', onNodeRequest);
}

/** A pool with no free connection makes the request later, in the async context of whichever call frees one. */
function isFromPoolQueue(sites: NodeJS.CallSite[]): boolean {
  return sites.some((site) => /onDrain/i.test(site.getFunctionName() ?? ''));
}

function originOf(request: ClientRequest): string {
  const host = request.host.includes(':') ? `[${request.host}]` : request.host;
  // A request does not keep its port, and until it has connected only the Host header has it.
  const port = request.socket?.remotePort ?? /:(\d+)$/.exec(String(request.getHeader('host')))?.[1];
  const isDefault = port === undefined || Number(port) === (request.protocol === 'https:' ? 443 : 80);
  return `${request.protocol}//${host}${isDefault ? '' : `:${port}`}`;
}
