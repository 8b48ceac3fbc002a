import { unsentMessageBytes } from '../../node-internals/process.js';
import { waitUntil } from '../../base/signal-waits.js';

/** Where it cannot be seen whether messages have left. */
const TIME_FOR_UNSEEN_MESSAGES = 500;

/** Calls `onShutdown` for PM2's 'shutdown' message. The program's own listeners still get every message. */
export function listenForShutdownMessage(onShutdown: () => void): void {
  const events: NodeJS.EventEmitter = process;
  // Node keeps messages until there is a listener. It takes this one for that listener, so they are kept here instead.
  const kept: unknown[][] = [];
  let isReplaying = false;

  const replay = (): void => {
    while (kept.length > 0 && hasOtherListener()) {
      isReplaying = true;
      try {
        events.emit('message', ...kept.shift()!);
      } finally {
        isReplaying = false;
      }
    }
  };

  // It comes first, so that a listener added with `once` has not left by the time they are counted.
  events.prependListener('message', (...args: unknown[]) => {
    if (isReplaying) return;
    if (!hasOtherListener()) kept.push(args);
    if (args[0] === 'shutdown') onShutdown();
  });
  events.on('newListener', (event) => {
    if (event === 'message') process.nextTick(replay);
  });
  // This listener, or a launcher's, would keep a finished program alive.
  process.channel?.unref();
}

/** Whether the program listens on a channel that is still open, although that does not show in the event loop. */
export function isWaitingForParent(): boolean {
  return process.connected && (hasOtherListener() || process.listenerCount('disconnect') > 0);
}

/** Waits until the messages sent so far have left, or never can. An exit would cut off a long one. */
export function flushMessages(): Promise<void> {
  const limit = unsentMessageBytes() === undefined ? TIME_FOR_UNSEEN_MESSAGES : Infinity;
  return waitUntil(() => unsentMessageBytes() === 0, limit);
}

function hasOtherListener(): boolean {
  return process.listenerCount('message') > 1;
}
