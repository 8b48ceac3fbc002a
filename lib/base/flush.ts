import { ignore } from './failures.js';

interface Output {
  readonly writable: boolean;
  readonly writableCorked: number;
  readonly writableLength: number;
  on(event: 'error' | 'finish' | 'close', listener: () => void): unknown;
  uncork(): void;
  write(text: string, callback: () => void): unknown;
}

const RECHECK_PERIOD = 500;

/** Waits until what was written so far has left, or never can. An exit would cut it off. */
export async function flush(...outputs: Output[]): Promise<void> {
  await Promise.all(outputs.map(flushOne));
}

async function flushOne(output: Output): Promise<void> {
  output.on('error', ignore);
  for (let corks = output.writableCorked; corks > 0; corks--) output.uncork();
  if (!output.writable && output.writableLength === 0) return;

  let recheck: ReturnType<typeof setInterval> | undefined;
  await new Promise<void>((resolve) => {
    // A stream that has been ended takes no more writes, but may still hold earlier ones.
    if (output.writable) output.write('', resolve);
    else for (const event of ['finish', 'error', 'close'] as const) output.on(event, resolve);
    // Libraries that capture output replace `write`, and some of them never call back.
    recheck = setInterval(() => {
      if (output.writableLength === 0) resolve();
    }, RECHECK_PERIOD);
  });
  clearInterval(recheck);
}
