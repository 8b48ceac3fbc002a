import { fileURLToPath } from 'node:url';
import { loadPackageDefinition } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';

const proto = loadSync(fileURLToPath(new URL('workshop.proto', import.meta.url)), { defaults: true });

/** The client class. The server's side of it is `Workshop.service`. */
export const { Workshop } = loadPackageDefinition(proto).workshop;
