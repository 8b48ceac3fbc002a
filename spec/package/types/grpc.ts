// Compiled, never run. A line after `@ts-expect-error` must fail to compile.
import * as grpc from '@grpc/grpc-js';
import {
  addService,
  type AsyncHandlers,
  callContext,
  type CallOptions,
  callStream,
  callUnary,
  createGrpcServer,
  serveGrpc,
  StatusError,
} from 'stoptree/grpc';
import { pipeline } from 'stoptree/stream';

type Context = ReturnType<typeof callContext>;
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

/** `is<T>()(value)` compiles only if `value` has exactly that type, and so never for `any`. */
declare function is<Expected>(): <Actual>(
  value: Actual,
  ...differs: Same<Actual, Expected> extends true ? [] : [never]
) => void;

interface Query {
  id: string;
}
interface Item {
  price: number;
}

declare const context: Context;
const server: grpc.Server = createGrpcServer({ 'grpc.enable_channelz': 0 });

// An `as const` definition, as ts-proto writes it.

declare const codecs: {
  requestSerialize: (value: Query) => Buffer;
  requestDeserialize: (value: Buffer) => Query;
  responseSerialize: (value: Item) => Buffer;
  responseDeserialize: (value: Buffer) => Item;
};
const ShopService = {
  get: { path: '/Shop/Get', requestStream: false, responseStream: false, ...codecs },
  list: { path: '/Shop/List', requestStream: false, responseStream: true, ...codecs },
  total: { path: '/Shop/Total', requestStream: true, responseStream: false, ...codecs },
  quote: { path: '/Shop/Quote', requestStream: true, responseStream: true, ...codecs },
} as const;

addService(server, ShopService, {
  get(ctx, request, call) {
    is<Context>()(ctx);
    is<Query>()(request);
    is<grpc.Metadata>()(call.metadata);
    return { price: 1 };
  },
  async *list(_, request) {
    is<Query>()(request);
    yield { price: 1 };
  },
  async Total(_, requests) {
    is<AsyncIterable<Query>>()(requests);
    return { price: 1 };
  },
  async *quote(_, requests) {
    for await (const { id } of requests) yield { price: id.length };
  },
});
addService(server, ShopService, { list: () => [{ price: 1 }] });
// @ts-expect-error -- a wrong response
addService(server, ShopService, { get: () => ({ price: 'one' }) });
// @ts-expect-error -- a forgotten response
addService(server, ShopService, { get: async () => {} });
// @ts-expect-error -- one response where a stream is due
addService(server, ShopService, { list: () => ({ price: 1 }) });
// @ts-expect-error -- no such method
addService(server, ShopService, { gte: () => ({ price: 1 }) });

// The callback handlers that ts-proto calls XServer.

interface ShopServer extends grpc.UntypedServiceImplementation {
  get: grpc.handleUnaryCall<Query, Item>;
  list: grpc.handleServerStreamingCall<Query, Item>;
  total: grpc.handleClientStreamingCall<Query, Item>;
  quote: grpc.handleBidiStreamingCall<Query, Item>;
}

addService<ShopServer>(server, ShopService, {
  get: (_, request) => (is<Query>()(request), { price: 1 }),
  list: (_, request) => (is<Query>()(request), [{ price: 1 }]),
  total: (_, requests) => (is<AsyncIterable<Query>>()(requests), { price: 1 }),
  quote: (_, requests) => (is<AsyncIterable<Query>>()(requests), [{ price: 1 }]),
});
// @ts-expect-error -- a wrong response
addService<ShopServer>(server, ShopService, { get: () => ({ price: 'one' }) });
// @ts-expect-error -- a wrong response in a stream
addService<ShopServer>(server, ShopService, { list: () => [{ price: 'one' }] });
// @ts-expect-error -- a wrong response to a stream
addService<ShopServer>(server, ShopService, { total: () => ({ price: 'one' }) });
// @ts-expect-error -- a wrong response in a stream, to a stream
addService<ShopServer>(server, ShopService, { quote: () => [{ price: 'one' }] });
// @ts-expect-error -- no such method, although the interface has an index signature
addService<ShopServer>(server, ShopService, { gte: () => ({ price: 1 }) });

// Those that proto-loader-gen-types calls XHandlers. Its definitions do not say which methods stream.

interface ShopHandlers extends grpc.UntypedServiceImplementation {
  Get: grpc.handleUnaryCall<Query, Item>;
  Quote: grpc.handleBidiStreamingCall<Query, Item>;
}
interface ShopDefinition extends grpc.ServiceDefinition {
  Get: grpc.MethodDefinition<Query, Item>;
  Quote: grpc.MethodDefinition<Query, Item>;
}
declare const generated: ShopDefinition;

addService<ShopHandlers>(server, generated, {
  get: (_, request) => (is<Query>()(request), { price: 1 }),
  Quote: (_, requests) => (is<AsyncIterable<Query>>()(requests), [{ price: 1 }]),
});

// Handlers that are declared apart: with one spelling of each name, or as a class.

const apart: AsyncHandlers<ShopHandlers> = {
  Get: (_, request) => (is<Query>()(request), { price: 1 }),
  quote: () => [],
};
addService<ShopHandlers>(server, generated, apart);
addService(server, generated, apart);

class Shop implements AsyncHandlers<typeof ShopService> {
  readonly markup = 2;
  get(_: Context, { id }: Query): Item {
    return { price: id.length * this.markup };
  }
}
addService(server, ShopService, new Shop());
addService<ShopServer>(server, ShopService, new Shop());

// A definition that was loaded at run time checks nothing, but still types the context.

declare const Loaded: grpc.ServiceClientConstructor;
addService(server, Loaded.service, { anything: (ctx, request: Query) => (is<Context>()(ctx), request) });
addService(server, Loaded.service, new Shop());
// @ts-expect-error -- the class, not its definition
addService(server, Loaded, {});

// Clients.

declare const client: {
  get(request: Query, callback: grpc.requestCallback<Item>): grpc.ClientUnaryCall;
  get(request: Query, options: grpc.CallOptions, callback: grpc.requestCallback<Item>): grpc.ClientUnaryCall;
  list(request: Query, options?: grpc.CallOptions): grpc.ClientReadableStream<Item>;
  total(options: grpc.CallOptions, callback: grpc.requestCallback<Item>): grpc.ClientWritableStream<Query>;
  quote(options?: grpc.CallOptions): grpc.ClientDuplexStream<Query, Item>;
};

is<Promise<Item>>()(callUnary<Item>(context, (options, callback) => client.get({ id: '1' }, options, callback)));
is<Promise<Item>>()(callUnary<Item>(context, (options, callback) => client.total(options, callback)));
is<AsyncIterableIterator<Item>>()(callStream(context, (options) => client.list({ id: '1' }, options)));
is<AsyncIterableIterator<Item>>()(callStream(context, (options) => client.quote(options)));
// @ts-expect-error -- a wrong response
void callUnary<Query>(context, (options, callback) => client.get({ id: '1' }, options, callback));
// @ts-expect-error -- the call must be returned
void callUnary<Item>(context, (options, callback) => void client.get({ id: '1' }, options, callback));

// Streamed requests.

declare const queries: AsyncIterable<Query>;
const total = (options: grpc.CallOptions, callback: grpc.requestCallback<Item>) => client.total(options, callback);
const streamed: CallOptions<Query> = { requests: queries };

is<Promise<Item>>()(callUnary(context, total, streamed));
is<Promise<Item>>()(callUnary<Item>(context, (options, done) => client.total(options, done), { requests: queries }));
is<Promise<Item>>()(callUnary<Item, Query>(context, total, { requests: [{ id: '1' }] }));
is<AsyncIterableIterator<Item>>()(callStream(context, (options) => client.quote(options), { requests: queries }));
is<AsyncIterableIterator<Item>>()(callStream<Item>(context, (options) => client.quote(options), streamed));
// @ts-expect-error -- a wrong request
void callUnary<Item, Query>(context, total, { requests: [{ id: 1 }] });
// @ts-expect-error -- a wrong request, of a type that is inferred
void callStream(context, (options) => client.quote(options), { requests: [{ id: 1 }] });
// @ts-expect-error -- this call takes no stream of requests
void callStream(context, (options) => client.list({ id: '1' }, options), { requests: queries });
// @ts-expect-error -- nor does this one
void callUnary<Item>(context, (options, done) => client.get({ id: '1' }, options, done), { requests: queries });

is<Promise<void>>()(pipeline(context, queries, client.total({}, console.log)));
is<Promise<void>>()(pipeline(context, queries, client.quote()));
is<Promise<number>>()(pipeline(context, queries, client.quote(), async () => 1));

// Servers.

void serveGrpc(context, server, { listen: { port: 0 }, onListening: ({ port }) => is<number>()(port) });
void serveGrpc(context, server, {
  listen: { port: 0 },
  timeout: 5000,
  toStatus: (error, ctx) => (is<unknown>()(error), is<Context>()(ctx), undefined),
  // As programs had to write it for release 0.2.0.
  onListening: (address) => (typeof address === 'string' ? address.trim() : address.port),
});
// @ts-expect-error -- a socket's address has no port
void serveGrpc(context, server, { listen: { path: 'grpc.sock' }, onListening: (address) => void address.port });
// @ts-expect-error -- a misspelt option
void serveGrpc(context, server, { listen: { port: 0, hots: '::' } });
is<Promise<void>>()(serveGrpc(context, server, { listen: { port: 50051 } }));
// @ts-expect-error -- `listen` is required
void serveGrpc(context, server, {});

export const handle: grpc.handleBidiStreamingCall<Query, Item> = (call) => is<Context>()(callContext(call, context));
is<grpc.status>()(new StatusError(grpc.status.NOT_FOUND, 'no such item', new grpc.Metadata()).code);
