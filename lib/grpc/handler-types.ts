import type * as grpc from '@grpc/grpc-js';
import type { Context } from '../context/types.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- only `any` matches every instance of an invariant type */

type Reply<T> = T | PromiseLike<T>;
type Replies<T> = Reply<AsyncIterable<T> | Iterable<T>>;

type Handler<TakesStream, GivesStream, Request, Response> = [TakesStream, GivesStream] extends [false, false]
  ? (ctx: Context, request: Request, call: grpc.ServerUnaryCall<Request, Response>) => Reply<Response>
  : [TakesStream, GivesStream] extends [false, true]
    ? (ctx: Context, request: Request, call: grpc.ServerWritableStream<Request, Response>) => Replies<Response>
    : [TakesStream, GivesStream] extends [true, false]
      ? (
          ctx: Context,
          requests: AsyncIterable<Request>,
          call: grpc.ServerReadableStream<Request, Response>,
        ) => Reply<Response>
      : [TakesStream, GivesStream] extends [true, true]
        ? (
            ctx: Context,
            requests: AsyncIterable<Request>,
            call: grpc.ServerDuplexStream<Request, Response>,
          ) => Replies<Response>
        : UntypedHandler;

type UntypedHandler = (ctx: Context, input: any, call: any) => unknown;

/** The four kinds are told apart by their parameters, since one kind of callback handler is assignable to another. */
type FromCallbackHandler<Method> = [Method] extends [(call: infer Call, ...rest: infer Rest) => unknown]
  ? [Call, Rest] extends [{ request: infer Request }, [grpc.sendUnaryData<infer Response>]]
    ? Handler<false, false, Request, Response>
    : [Call, Rest] extends [{ request: infer Request; _write(chunk: infer Response, ...rest: any): void }, []]
      ? Handler<false, true, Request, Response>
      : [Method, Rest] extends [grpc.handleBidiStreamingCall<infer Request, infer Response>, []]
        ? Handler<true, true, Request, Response>
        : [Method] extends [grpc.handleClientStreamingCall<infer Request, infer Response>]
          ? Handler<true, false, Request, Response>
          : UntypedHandler
  : UntypedHandler;

type FromDefinition<Method> = Method extends {
  requestStream: infer TakesStream;
  responseStream: infer GivesStream;
  requestDeserialize: (bytes: any) => infer Request;
  responseSerialize: (response: infer Response) => unknown;
}
  ? Handler<TakesStream, GivesStream, Request, Response>
  : FromCallbackHandler<Method>;

/** Both spellings of a method's name. Generated types also have an index signature, which would admit any name. */
type Spellings<Name> = Name extends string
  ? string extends Name
    ? never
    : Uncapitalize<Name> | Capitalize<Name>
  : never;

/** The async handlers for proto-loader-gen-types' `XHandlers`, ts-proto's `XServer`, or an `as const` definition. */
export type AsyncHandlers<Handlers> = unknown extends Handlers
  ? Record<string, UntypedHandler>
  : { -readonly [Name in keyof Handlers as Spellings<Name>]?: FromDefinition<Handlers[Name]> };

/** A definition that was loaded at run time names no methods, and so checks none. `object` admits a class's instance. */
export type HandlersOf<Definition> = string extends keyof Definition
  ? AsyncHandlers<unknown> | object
  : AsyncHandlers<Definition>;
