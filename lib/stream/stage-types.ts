// The types of Node's own pipeline stages. They are spelled out because their names in @types/node vary by version.

/* eslint-disable @typescript-eslint/no-explicit-any -- a Node stream does not say what its chunks are */

export interface StageOptions {
  signal: AbortSignal;
}

export interface PipelineOptions {
  /** Whether to end the last stream when the source ends. Default true. */
  end?: boolean | undefined;
  /** Also cancel when this aborts. */
  signal?: AbortSignal | undefined;
}

type Chunks<T> = Iterable<T> | AsyncIterable<T> | ReadableStream<T>;

export type First = Chunks<any> | NodeJS.ReadableStream | ((options: StageOptions) => Chunks<any>);

/** The chunks that a stage gives to the next. */
export type Output<Stage> = Stage extends (...args: never[]) => infer Result
  ? Output<Result>
  : Stage extends { readable: ReadableStream<infer T> }
    ? T
    : Stage extends ReadableStream<infer T>
      ? T
      : Stage extends AsyncIterable<infer T> | Iterable<infer T>
        ? T
        : any;

/** A Node stream whose `write` is declared for objects, as that of a gRPC call is. */
interface ObjectSink<T> {
  writable: boolean;
  on(event: 'finish', listener: () => void): unknown;
  write(chunk: T): boolean;
}

export type Middle<Before> =
  | NodeJS.ReadWriteStream
  | (ObjectSink<Output<Before>> & NodeJS.ReadableStream)
  | { readable: ReadableStream<any>; writable: WritableStream<Output<Before>> }
  | ((source: AsyncIterable<Output<Before>>, options: StageOptions) => AsyncIterable<any>);

export type Last<Before> =
  | NodeJS.WritableStream
  | ObjectSink<Output<Before>>
  | WritableStream<Output<Before>>
  | ((source: AsyncIterable<Output<Before>>, options: StageOptions) => AsyncIterable<any> | PromiseLike<any>);

/** What a last stage that is an async function returns. */
export type Result<Stage> = Promise<Stage extends (...args: never[]) => PromiseLike<infer T> ? T : void>;

export type Stream = NodeJS.ReadableStream | NodeJS.WritableStream;
