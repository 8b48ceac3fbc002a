import type { AddressInfo, ListenOptions } from 'node:net';

const UNIX = /^unix:(?:\/\/(?=\/))?(?<path>.+)$/;
const HOST_AND_PORT = /^(?:(?:dns|ipv4|ipv6):(?:\/\/[^/]*\/)?)?\[?(?<host>.*?)\]?:(?<port>\d+)$/;

export interface Listener {
  readonly listen: ListenOptions;
  /** Where it really listens, while it does. */
  address(): AddressInfo | string | null;
}

/**
 * Those that listen on an address in grpc-js's notation. A host has many spellings, so it only chooses between
 * listeners that have the same port.
 */
export function listeningOn<Each extends Listener>(target: string, listeners: Each[]): Each[] {
  const path = UNIX.exec(target)?.groups?.path;
  if (path !== undefined) return listeners.filter((each) => [each.listen.path, each.address()].includes(path));

  const { host, port } = HOST_AND_PORT.exec(target)?.groups ?? {};
  const onPort = listeners.filter((each) => Number(boundTo(each)?.port ?? each.listen.port) === Number(port));
  if (onPort.length <= 1) return onPort;
  return onPort.filter((each) => [each.listen.host, boundTo(each)?.address].includes(host));
}

function boundTo(listener: Listener): AddressInfo | null {
  const address = listener.address();
  return typeof address === 'string' ? null : address;
}
