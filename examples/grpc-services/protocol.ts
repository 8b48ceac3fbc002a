// What both services and their clients share. A larger program would generate these types from files.proto.
import { fileURLToPath } from 'node:url';
import * as grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';

export interface Name {
  name: string;
}

export interface Chunk extends Name {
  text: string;
}

export interface Summary extends Name {
  size: number;
}

export interface FilesHandlers {
  stat: grpc.handleUnaryCall<Name, Summary>;
  download: grpc.handleServerStreamingCall<Name, Chunk>;
  upload: grpc.handleClientStreamingCall<Chunk, Summary>;
  statEach: grpc.handleBidiStreamingCall<Name, Summary>;
}

type Settings = [metadata: grpc.Metadata, options: grpc.CallOptions];
type Callback = grpc.requestCallback<Summary>;

interface FilesClient extends grpc.Client {
  stat(name: Name, ...rest: [...Settings, Callback]): grpc.ClientUnaryCall;
  download(name: Name, ...rest: Settings): grpc.ClientReadableStream<Chunk>;
  upload(...rest: [...Settings, Callback]): grpc.ClientWritableStream<Chunk>;
  statEach(...rest: Settings): grpc.ClientDuplexStream<Name, Summary>;
}

const proto = loadSync(fileURLToPath(new URL('files.proto', import.meta.url)), { defaults: true });
export const filesService = proto['files.Files'] as grpc.ServiceDefinition;

export const HOST = '127.0.0.1';

/** For servers and clients alike. */
export const KEEPALIVE = { 'grpc.keepalive_time_ms': Number(process.env.KEEPALIVE ?? 30_000) };

/** A client that spreads its calls over the instances on these ports, and soon finds one that has come back. */
export function connectToFiles(ports: string[], options: grpc.ChannelOptions = {}): FilesClient {
  const Client = grpc.makeClientConstructor(filesService, 'Files');
  const target = `ipv4:${ports.map((port) => `${HOST}:${port}`).join()}`;
  return new Client(target, grpc.credentials.createInsecure(), {
    ...KEEPALIVE,
    'grpc.service_config': JSON.stringify({ loadBalancingConfig: [{ round_robin: {} }] }),
    'grpc.initial_reconnect_backoff_ms': 100,
    'grpc.max_reconnect_backoff_ms': 1000,
    ...options,
  }) as grpc.Client as FilesClient;
}

/** With this, a call waits for an instance to be ready, where it would fail at once. */
export const patiently = new grpc.Metadata({ waitForReady: true });
