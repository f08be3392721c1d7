import type { StreamOnRetry } from "../core/run-context.ts";
import { defineInputStream } from "./input.ts";
import type { AsyncIterableStream, StreamSource } from "./iterable-stream.ts";
import {
  type AppendStreamOptions,
  appendToStream,
  type PipeStreamOptions,
  type PipeStreamResult,
  pipeStream,
  type WriterStreamOptions,
  writeStream,
} from "./output.ts";
import { type ReadStreamOptions, readStream } from "./read.ts";
import { openStream } from "./standalone/handle.ts";

const DEFAULT_KEY = "default";

export interface RealtimeDefinedStream<T> {
  id: string;
  pipe: (source: StreamSource<T>, options?: PipeStreamOptions) => PipeStreamResult<T>;
  append: (value: T, options?: AppendStreamOptions) => Promise<void>;
  writer: (options: WriterStreamOptions<T>) => PipeStreamResult<T>;
  read: (runId: string, options?: ReadStreamOptions) => Promise<AsyncIterableStream<T>>;
}

export type InferStreamType<S> = S extends RealtimeDefinedStream<infer T> ? T : unknown;

/**
 * Binds a key and a chunk type once, for tasks and readers to share. With `onRetry: "replace"`, code that runs
 * again first withdraws what it wrote before.
 *
 * @example
 * export const answer = streams.define<string>({ id: "answer", onRetry: "replace" });
 */
function define<T>({ id, onRetry }: { id: string; onRetry?: StreamOnRetry }): RealtimeDefinedStream<T> {
  const withDefault = <Options extends AppendStreamOptions>(options: Options): Options => ({
    ...options,
    onRetry: options.onRetry ?? onRetry,
  });
  return {
    id,
    pipe: (source, options = {}) => pipeStream(id, source, withDefault(options)),
    append: (value, options = {}) => appendToStream(id, value, withDefault(options)),
    writer: (options) => writeStream(id, withDefault(options)),
    read: (runId, options) => readStream(runId, id, options),
  };
}

/** Starts uploading a source and returns at once. */
function pipe<T>(source: StreamSource<T>, options?: PipeStreamOptions): PipeStreamResult<T>;
function pipe<T>(key: string, source: StreamSource<T>, options?: PipeStreamOptions): PipeStreamResult<T>;
function pipe<T>(
  first: string | StreamSource<T>,
  second?: unknown,
  third?: PipeStreamOptions,
): PipeStreamResult<T> {
  if (typeof first === "string") return pipeStream(first, second as StreamSource<T>, third);
  return pipeStream(DEFAULT_KEY, first, second as PipeStreamOptions | undefined);
}

const OPTION_TYPES = new Map([
  ["target", "string"],
  ["onRetry", "string"],
  ["requestOptions", "object"],
]);

function isAppendOptions(value: unknown): value is AppendStreamOptions {
  if (typeof value !== "object" || value === null || Object.getPrototypeOf(value) !== Object.prototype)
    return false;
  const fields = Object.entries(value);
  const isOption = ([name, field]: [string, unknown]): boolean =>
    OPTION_TYPES.has(name) && (field === undefined || typeof field === OPTION_TYPES.get(name));
  return fields.length > 0 && fields.every(isOption);
}

/**
 * Stores one chunk. After a string, an object with only `target`, `onRetry` and `requestOptions` is taken for
 * options; to append such an object under a key, pass options as a third argument.
 */
function append(value: unknown, options?: AppendStreamOptions): Promise<void>;
function append(key: string, value: unknown, options?: AppendStreamOptions): Promise<void>;
function append(...args: [unknown, unknown?, AppendStreamOptions?]): Promise<void> {
  const [first, second, third] = args;
  const hasKey =
    typeof first === "string" && (args.length > 2 || (second !== undefined && !isAppendOptions(second)));
  if (hasKey) return appendToStream(first, second, third);
  return appendToStream(DEFAULT_KEY, first, second as AppendStreamOptions | undefined);
}

/** Runs `execute`, and ends when it and every source that it merged have ended. */
function writer<T>(options: WriterStreamOptions<T>): PipeStreamResult<T>;
function writer<T>(key: string, options: WriterStreamOptions<T>): PipeStreamResult<T>;
function writer<T>(
  first: string | WriterStreamOptions<T>,
  second?: WriterStreamOptions<T>,
): PipeStreamResult<T> {
  return typeof first === "string"
    ? writeStream(first, second as WriterStreamOptions<T>)
    : writeStream(DEFAULT_KEY, first);
}

/** A run's chunks, each once and in order, until the run has finished or a given timeout passes without one. */
function read<T>(runId: string, options?: ReadStreamOptions): Promise<AsyncIterableStream<T>>;
function read<T>(runId: string, key: string, options?: ReadStreamOptions): Promise<AsyncIterableStream<T>>;
function read<T>(
  runId: string,
  second?: string | ReadStreamOptions,
  third?: ReadStreamOptions,
): Promise<AsyncIterableStream<T>> {
  return typeof second === "string"
    ? readStream(runId, second, third)
    : readStream(runId, DEFAULT_KEY, second ?? third);
}

export const streams = { define, pipe, append, writer, read, open: openStream, input: defineInputStream };
