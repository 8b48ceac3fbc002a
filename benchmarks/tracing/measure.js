import { main } from 'stoptree/process';
import { sample } from '../support/sample.js';

const settled = Promise.resolve(1);

async function call() {
  return await settled;
}

const awaits = (next) =>
  sample(async (count, stopwatch) => {
    let resumed = 0;
    stopwatch.start();
    for (let index = 0; index < count; index++) resumed += await next();
    stopwatch.stop();
    return resumed;
  });

const [name, mode] = process.argv.slice(2);
const next = { promise: () => settled, call }[name];
void main(async () => console.log(JSON.stringify(await awaits(next))), { trace: mode === 'on', onEvent() {} });
