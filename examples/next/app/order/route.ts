import { after } from 'next/server.js';

const { UPSTREAM = 'http://127.0.0.1:9000' } = process.env;

export async function POST(): Promise<Response> {
  const charge = await fetch(`${UPSTREAM}/charge`, { method: 'POST' });
  const receipt = await charge.text();
  console.log('order written');
  after(async () => {
    await fetch(`${UPSTREAM}/mail`, { method: 'POST', body: receipt });
    console.log('receipt sent');
  });
  return new Response(receipt);
}
