import { ignore } from './task.js';

interface Output {
  readonly writable: boolean;
  on(event: 'error', listener: () => void): unknown;
  write(text: string, callback: () => void): unknown;
}

/** Waits until what was written so far has left, or never can. An exit would cut it off. */
export async function flush(...outputs: Output[]): Promise<void> {
  for (const output of outputs) {
    output.on('error', ignore);
    if (output.writable) await new Promise<void>((resolve) => output.write('', resolve));
  }
}
