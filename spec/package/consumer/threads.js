import { background } from 'stoptree';
import { runWorker } from 'stoptree/worker';

console.log(await runWorker(background, new URL('thread.js', import.meta.url), { workerData: 21 }));
