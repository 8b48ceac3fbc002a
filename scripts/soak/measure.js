import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { sleep, snapshot } from 'stoptree';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

/** Measures once the handle count has stood still for a while, as closed connections take a moment to go. */
export async function measureAtRest(root) {
  for (let before; before !== countHandles();) {
    before = countHandles();
    await sleep(root, 500);
    collectGarbage();
  }
  collectGarbage();
  return { heap: process.memoryUsage().heapUsed, handles: countHandles(), contexts: countContexts(snapshot(root)) };
}

/** Sockets, timers and pending requests that keep the process alive. */
function countHandles() {
  return process.getActiveResourcesInfo().length;
}

function countContexts({ children, others }) {
  return children.reduce((sum, child) => sum + countContexts(child), 1 + others);
}
