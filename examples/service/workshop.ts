// What the service and its clients share. A larger program would generate these types from workshop.proto.
import { fileURLToPath } from 'node:url';
import * as grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';

interface Range {
  below: number;
}

export interface Count {
  primes: number;
}

export interface Chunk {
  gzip: Buffer;
}

export interface WorkshopHandlers {
  countPrimes: grpc.handleUnaryCall<Range, Count>;
  download: grpc.handleServerStreamingCall<object, Chunk>;
}

export interface WorkshopClient extends grpc.Client {
  countPrimes(range: Range, options: grpc.CallOptions, done: grpc.requestCallback<Count>): grpc.ClientUnaryCall;
  download(nothing: object, options: grpc.CallOptions): grpc.ClientReadableStream<Chunk>;
}

const proto = loadSync(fileURLToPath(new URL('workshop.proto', import.meta.url)), { defaults: true });
export const workshopService = proto['workshop.Workshop'] as grpc.ServiceDefinition;

export function connectToWorkshop(address: string): WorkshopClient {
  const Client = grpc.makeClientConstructor(workshopService, 'Workshop');
  return new Client(address, grpc.credentials.createInsecure()) as grpc.Client as WorkshopClient;
}
