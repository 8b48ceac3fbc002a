// What the manual's snippets use without declaring it. Each is a value of a real package's type, or the reader's own
// code. Never describe a library here: a snippet would then type-check against an API that does not exist.
import type { Server } from 'node:http';
import type * as grpc from '@grpc/grpc-js';
import type { RedisClientType } from '@redis/client';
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

  // What the reader generates from a .proto file.
  interface Topic {
    name: string;
  }
  interface Headline {
    text: string;
  }
  interface NewsHandlers extends grpc.UntypedServiceImplementation {
    Latest: grpc.handleUnaryCall<Topic, Headline>;
    Follow: grpc.handleServerStreamingCall<Topic, Headline>;
  }
  interface NewsClient extends grpc.Client {
    latest(topic: Topic, options: grpc.CallOptions, callback: grpc.requestCallback<Headline>): grpc.ClientUnaryCall;
    follow(topic: Topic, options: grpc.CallOptions): grpc.ClientReadableStream<Headline>;
  }
  const newsService: grpc.ServiceDefinition;
  const newsClient: NewsClient;

  // The reader's own functions.
  function runJob(ctx: Context, job: string): Promise<void>;
  function findNewLinks(ctx: Context, page: string): Promise<string[]>;
  function sendReceipt(ctx: Context, receipt: string): Promise<void>;
  function flushLogs(ctx: Context): Promise<void>;
  function charge(ctx: Context, order: unknown): Promise<string>;
  function followClients(server: Server, io: import('socket.io').Server): (ctx: Context) => Promise<void>;
  function findLatest(ctx: Context, topic: Topic): Promise<Headline | undefined>;
  function headlines(ctx: Context, topic: Topic): AsyncIterable<Headline>;
  function isPrime(candidate: number): boolean;
  function pollUntilReady(ctx: Context): Promise<void>;
}
