// What websocket.ts, socket-io.ts, bullmq-worker.ts and next/ have in common: the work that a message or a job stands for.
import type { Context } from 'stoptree';

const { HOST = '127.0.0.1', PORT = '8080', UPSTREAM = 'http://127.0.0.1:9000' } = process.env;

export const serveOptions = {
  listen: { host: HOST, port: Number(PORT) },
  onListening: (address: { port: number } | string): void => {
    console.log(typeof address === 'string' ? `listening on ${address}` : `listening on port ${address.port}`);
  },
};

/** Resolves with the receipt. A drain lets this finish, and the end of the grace cancels it. */
export async function charge(ctx: Context, order: string): Promise<string> {
  const upstream = await fetch(`${UPSTREAM}/charge`, { method: 'POST', body: order, signal: ctx.signal });
  const receipt = await upstream.text();
  if (!upstream.ok) throw new Error(`The charge was refused with status ${upstream.status}.`);
  console.log('order written');
  return receipt;
}

export function closeDatabase(): void {
  console.log('database closed');
}
