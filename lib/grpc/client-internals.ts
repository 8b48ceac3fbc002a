// What lies below a client's call in grpc-js, none of which is public. The specs run on its oldest and newest releases.

import type { ClientHttp2Stream } from 'node:http2';
import type { StatusObject } from '@grpc/grpc-js';

/** One attempt of a call, on one connection. */
export interface Attempt {
  readonly http2Stream?: ClientHttp2Stream;
  getStatus(): StatusObject | null;
}

/** One address, and its connection at the time. Channels with the same target and options share it. */
export interface Subchannel {
  createCall(...args: unknown[]): Attempt;
}

export interface Pick {
  readonly subchannel?: { getRealSubchannel(): Subchannel } | null;
}

export interface Channel {
  /** Chooses the connection for each attempt. */
  doPick(...args: unknown[]): Pick;
}

/** A call below its interceptors. Its child makes the attempts, and is made a few promise jobs after its start. */
export interface ChannelCall {
  readonly channel: Channel;
  readonly ended: boolean;
  readonly child: object | null;
}

/** A link in the chain from a client's call, through its interceptors, to the channel. */
interface Link {
  call?: Link & Partial<ChannelCall>;
  nextCall?: Link;
  methodDefinition?: { path?: string };
}

/**
 * grpc-js tells a call's method only to interceptors, and one in the call's options would replace the client's own. An
 * interceptor that puts an object of its own in the chain hides all that is below it.
 */
export function whatIsBelow(call: object): { path: string | undefined; channelCall: ChannelCall | undefined } {
  let link = (call as Link).call;
  while (link?.nextCall) link = link.nextCall;
  const channelCall = link?.call?.channel ? (link.call as ChannelCall) : undefined;
  return { path: link?.methodDefinition?.path, channelCall };
}
