import type { Cluster, Worker } from 'node:cluster';
import { patch } from '../base/patch.js';
import { warnOfMissing } from './probe.js';

interface DisconnectHandlers {
  /** The primary called `worker.disconnect()`. Node is about to close this worker's servers. */
  byPrimary(): void;
  /** This process called `worker.disconnect()`. Node is about to close its servers. */
  byWorker(): void;
  /** The channel closed with no such call, as it does when the primary dies. */
  lost(): void;
}

function clusterWorker(): Worker | undefined {
  // The module is loaded only where there is a channel, so that other programs do not pay for it.
  return process.send && (process.getBuiltinModule('node:cluster') as unknown as Cluster).worker;
}

/** In a cluster worker, tells of the end of its connection to the primary before Node acts on it. */
export function listenForDisconnect(handlers: DisconnectHandlers): void {
  const worker = clusterWorker();
  if (!worker) return;

  let wasAnnounced = false;
  // The public 'disconnect' event comes only after the servers have closed, when their services have already returned.
  const events: NodeJS.EventEmitter = process;
  events.prependListener('internalMessage', (message: { cmd?: unknown; act?: unknown }) => {
    if (message.cmd !== 'NODE_CLUSTER' || message.act !== 'disconnect') return;
    wasAnnounced = true;
    handlers.byPrimary();
  });
  patch(worker, 'disconnect', (disconnect) => {
    wasAnnounced = true;
    handlers.byWorker();
    return disconnect();
  });

  worker.once('disconnect', () => {
    if (!worker.exitedAfterDisconnect) {
      // Right after this event Node calls process.exit(0), unless the flag is set.
      worker.exitedAfterDisconnect = true;
      handlers.lost();
    } else if (!wasAnnounced) {
      warnOfMissing('internalMessage', 'a worker stops only once its servers have closed');
      handlers.byPrimary();
    }
  });
}
