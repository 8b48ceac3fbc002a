/** @internal For a private part of a peer. Going on without it would let a stop that lost work count as clean. */
export function unsupported(peer: string, missing: string): Error {
  return new Error(`stoptree does not support this version of ${peer}, which has no ${missing}.`);
}
