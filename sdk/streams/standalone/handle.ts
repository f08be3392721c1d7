import { resolveClient } from "../../core/config.ts";
import { ApiError, type RequestOptions } from "../../core/http.ts";
import type { AsyncIterableStream, StreamSource } from "../iterable-stream.ts";
import { type PipeStreamOptions, type PipeStreamResult, track, writeThrough } from "../output.ts";
import { readWith } from "../read.ts";
import type { ReadRecordsOptions } from "../reader.ts";
import { ChunkWriter } from "../writer.ts";
import { call, close, create, producer, type Target } from "./calls.ts";
import { standalonePath } from "./path.ts";
import { readGroups, type StandalonePosition } from "./reader.ts";

export interface OpenStreamOptions {
  /** If this handle creates the stream, it is removed after this long with no read or write. */
  ttlSeconds?: number;
  requestOptions?: RequestOptions;
}

export interface ReadStandaloneOptions extends StandalonePosition {
  /** Aborting ends the stream without an error. */
  signal?: AbortSignal;
  /** Gives an `offset` to resume from, each time that the loop has taken every chunk before it. */
  onOffset?: (offset: string) => void;
}

export interface StandaloneStream<T> {
  name: string;
  /** Makes the stream, so that readers find it before its first chunk. Writing and closing do so too. */
  create: () => Promise<void>;
  /** Starts uploading a source and returns at once. The stream stays open afterwards. */
  pipe: (
    source: StreamSource<T>,
    options?: Pick<PipeStreamOptions, "signal" | "flushIntervalMs">,
  ) => PipeStreamResult<T>;
  /** Stores one chunk. Calls on one handle keep their order, awaited or not. */
  append: (value: T) => Promise<void>;
  /** Its chunks, each once and in order, until it is closed. */
  read: (options?: ReadStandaloneOptions) => Promise<AsyncIterableStream<T>>;
  /** Waits for this handle's appends and pipes, and then ends the stream for good. */
  close: () => Promise<void>;
  status: () => Promise<"open" | "closed" | "missing">;
  /** Removes the stream and its chunks, if it exists. */
  delete: () => Promise<void>;
}

function openWriter(target: Target, flushIntervalMs: number | "auto"): ChunkWriter {
  // A later request may be sent from another caller's context, with other defaults.
  const fixed = { ...target, clientConfig: resolveClient(target.clientConfig) };
  return new ChunkWriter({ ...fixed, flushIntervalMs, store: producer(fixed) });
}

function ignoreMissing(error: unknown): undefined {
  if (error instanceof ApiError && (error.status === 404 || error.status === 410)) return undefined;
  throw error;
}

/**
 * A stream that belongs to no run. Opening it sends nothing.
 *
 * @example
 * const feed = streams.open<string>("feeds/news");
 * await feed.append("hello");
 * await feed.close();
 * for await (const chunk of await feed.read()) console.log(chunk);
 */
export function openStream<T = unknown>(
  name: string,
  { ttlSeconds, requestOptions }: OpenStreamOptions = {},
): StandaloneStream<T> {
  const target: Target = { ...requestOptions, path: standalonePath(name), ttlSeconds };
  const writes = new Set<Promise<unknown>>();
  let appender: { credential: string; writer: ChunkWriter } | undefined;

  const noteWrite = (write: Promise<unknown>): void => {
    const forget = (): void => void writes.delete(write);
    writes.add(write);
    write.then(forget, forget);
  };

  return {
    name,
    create: () => create(target),
    pipe(source, options = {}) {
      const piped = writeThrough<T>(
        (signal) => openWriter({ ...target, signal }, options.flushIntervalMs ?? "auto"),
        { ...options, requestOptions, execute: ({ merge }) => merge(source) },
      );
      noteWrite(piped.waitUntilComplete());
      return piped;
    },
    async append(value) {
      const { baseURL, accessToken } = resolveClient(target.clientConfig);
      const credential = `${baseURL} ${accessToken}`;
      if (appender?.credential !== credential || appender.writer.hasFailed) {
        appender = { credential, writer: openWriter(target, 0) };
      }
      appender.writer.push(value);
      const stored = track(appender.writer.flush());
      noteWrite(stored);
      await stored;
    },
    read({ onOffset, signal = target.signal, ...position } = {}) {
      async function* read(options: ReadRecordsOptions): AsyncGenerator<T[]> {
        for await (const { chunks, offset } of readGroups({ ...position, ...options })) {
          yield chunks as T[];
          onOffset?.(offset);
        }
      }
      return readWith(read, { ...target, signal, isOnDemand: onOffset !== undefined }, (chunks) => chunks);
    },
    // Each write reports its own failure.
    close: () => track(Promise.allSettled(writes).then(() => close(target))),
    async status() {
      const headers = await call("HEAD", target).catch(ignoreMissing);
      if (!headers) return "missing";
      return headers.get("stream-closed") === "true" ? "closed" : "open";
    },
    async delete() {
      appender = undefined;
      await call("DELETE", target).catch(ignoreMissing);
    },
  };
}
