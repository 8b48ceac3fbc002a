// What the manual's snippets use without declaring it. Each is a value of a real package's type, or the reader's own
// code. Never describe a library here: a snippet would then type-check against an API that does not exist.
// The names that come from news.proto are declared by generated-code.js.
import type { Server } from 'node:http';
import type * as grpc from '@grpc/grpc-js';
import type { RedisClientType } from '@redis/client';
import type { ServiceImplementation } from 'nice-grpc';
import type { Pool } from 'pg';
import type { Piscina } from 'piscina';
import type { Context, Lifecycle } from 'stoptree';

declare global {
  // Values of real types.
  const ctx: Context;
  const app: Lifecycle;
  const url: string;
  const urls: string[];
  const httpServer: Server;
  const grpcServer: grpc.Server;
  const pool: Pool;
  const redis: RedisClientType;
  const piscina: Piscina;

  // The reader's own functions.
  function runJob(ctx: Context, job: string): Promise<void>;
  function findNewLinks(ctx: Context, page: string): Promise<string[]>;
  function sendReceipt(ctx: Context, receipt: string): Promise<void>;
  function flushLogs(ctx: Context): Promise<void>;
  function charge(ctx: Context, order: unknown): Promise<string>;
  function followClients(server: Server, io: import('socket.io').Server): (ctx: Context) => Promise<void>;
  function findLatest(ctx: Context, topic: Topic): Promise<{ text: string } | undefined>;
  function headlines(ctx: Context, topic: Topic): AsyncIterable<Headline>;
  const niceHandlers: ServiceImplementation<typeof newsService, { ctx: Context }>;
  class AppModule {}
  function isPrime(candidate: number): boolean;
  function pollUntilReady(ctx: Context): Promise<void>;
}
