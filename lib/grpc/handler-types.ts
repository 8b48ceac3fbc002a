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

type FromCallbackHandler<Method> = [Method] extends [(call: infer Call, ...rest: infer Rest) => unknown]
  ? Handler<
      Call extends { request: unknown } ? false : true,
      Rest extends [] ? true : false,
      Call extends { request: infer Request }
        ? Request
        : Call extends grpc.ServerReadableStream<infer Request, any>
          ? Request
          : any,
      Rest extends [grpc.sendUnaryData<infer Response>]
        ? Response
        : Call extends { _write(chunk: infer Response, encoding: string, callback: any): void }
          ? Response
          : any
    >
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
  : { -readonly [Name in keyof Handlers as Spellings<Name>]: FromDefinition<Handlers[Name]> };

/** A definition that was loaded at run time names no methods, and so checks none. */
export type HandlersOf<Definition> = Partial<AsyncHandlers<string extends keyof Definition ? unknown : Definition>>;
