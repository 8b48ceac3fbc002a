import type { Http2Session } from 'node:http2';
import { patch } from '../base/patch.js';
import { MENDED_PING } from '../net/http2/go-away.js';

/**
 * After a GOAWAY a session is `closed`, although its calls go on. Node then cancels every ping, and grpc-js takes that
 * for a dead peer and drops the connection. So Node is shown an open session, and the ping is really sent. A peer that
 * is dead is then still found out. The payload lets a server of ours know that this end can bear a GOAWAY.
 */
export function pingWhileClosing(session: Http2Session): void {
  patch(session, 'ping', (ping, given) => {
    const args = given.length === 1 ? [Buffer.from(MENDED_PING), ...given] : given;
    if (!session.closed) return ping(...args);
    Object.defineProperty(session, 'closed', { value: false, configurable: true });
    try {
      return ping(...args);
    } finally {
      Reflect.deleteProperty(session, 'closed');
    }
  });
}
