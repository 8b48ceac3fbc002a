import { createServer, type Server, type ServerResponse } from 'node:http';
import { type Context, every, type Lifecycle } from 'stoptree';
import { callUnary } from 'stoptree/grpc';
import { adminHandler, httpHandler } from 'stoptree/http';
import type { Count, WorkshopClient } from './workshop.js';

/** The HTTP front: two routes of its own, beside /livez, /readyz and, with ADMIN_TOKEN set, /tree and /shutdown. */
export function createFront(app: Lifecycle, workshop: WorkshopClient): Server {
  const admin = adminHandler(app, { token: process.env.ADMIN_TOKEN });
  const routes = httpHandler(async (ctx, request, response) => {
    const [path, query] = (request.url ?? '').split('?');
    if (path === '/primes') await primes(ctx, workshop, new URLSearchParams(query).get('below') ?? '', response);
    else if (path === '/clock') await clock(ctx, response);
    else response.writeHead(404).end('Try /primes?below=1000000 or /clock\n');
  });
  return createServer((request, response) => admin(request, response, () => routes(request, response)));
}

/** A hang-up here cancels the gRPC call, and that stops the worker. */
async function primes(ctx: Context, workshop: WorkshopClient, below: string, response: ServerResponse): Promise<void> {
  if (!/^\d{1,9}$/.test(below)) return void response.writeHead(400).end('below must be a number of 1 to 9 digits\n');
  const count = await callUnary<Count>(ctx, (options, done) =>
    workshop.countPrimes({ below: Number(below) }, options, done),
  );
  response.end(`${count.primes} primes below ${below}\n`);
}

/** An endless stream has to end itself, and `every` returns on a drain. */
async function clock(ctx: Context, response: ServerResponse): Promise<void> {
  response.writeHead(200, { 'content-type': 'text/event-stream' });
  await every(ctx, 1000, () => response.write(`data: ${new Date().toISOString()}\n\n`));
  response.end('data: goodbye\n\n');
}
