/** Writing to and reading from a run's output streams. */
import { resolveClient } from "../core/config.ts";
import type { RequestOptions } from "../core/http.ts";
import { activeRun } from "../core/run-context.ts";
import { Wakeup } from "./buffer.ts";
import { type AsyncIterableStream, iterable, iteratorOf, type StreamSource } from "./iterable-stream.ts";
import { LocalCopy } from "./local-copy.ts";
import { type ReadRecord, type ReadRecordsOptions, readRecords } from "./reader.ts";
import { ChunkWriter, type StreamWriteResult } from "./writer.ts";

export interface AppendStreamOptions {
  /** `self` (the default), `parent`, `root` or a run id. Outside a task it must be a run id. */
  target?: string;
  requestOptions?: RequestOptions;
}

export interface PipeStreamOptions extends AppendStreamOptions {
  /** Stops the source and the upload. `waitUntilComplete` then rejects with the signal's reason. */
  signal?: AbortSignal;
  /** The least time between uploads, which trades delay for fewer billed requests and rows. Defaults to 0. */
  flushIntervalMs?: number;
}

export interface PipeStreamResult<T> {
  /** The same values, for the task itself. It need not be read. */
  stream: AsyncIterableStream<T>;
  /** Resolves once the source has ended and the server has stored all of it. */
  waitUntilComplete: () => Promise<StreamWriteResult>;
}

export interface StreamWriter<T> {
  /** Awaiting the result is optional, and keeps a fast producer from outrunning the upload. */
  write: (part: T) => Promise<void>;
  merge: (source: StreamSource<T>) => void;
}

export interface WriterStreamOptions<T> extends PipeStreamOptions {
  execute: (writer: StreamWriter<T>) => Promise<void> | void;
}

export interface ReadStreamOptions {
  /** Aborting ends the stream without an error. */
  signal?: AbortSignal;
  /** Ends the read after this long without a chunk: 1 to 600, by default 60. */
  timeoutInSeconds?: number;
  startIndex?: number;
  from?: "beginning" | "latest";
  requestOptions?: RequestOptions;
}

/** About ten seconds' worth. A run's read outlasts a restart of the server. */
const CONNECT_ATTEMPTS = 9;
const CONNECT_ATTEMPTS_INSIDE_RUN = 40;

export function streamPath(runId: string, ...segments: string[]): string {
  // A URL parser would resolve these two away, even when they are escaped.
  const bad = [runId, ...segments].find((segment) => ["", ".", ".."].includes(segment));
  if (bad !== undefined) throw new TypeError(`"${bad}" cannot be a run id or a stream's key`);
  return `/realtime/v1/streams/${[runId, ...segments].map(encodeURIComponent).join("/")}`;
}

function targetRunId(target = "self"): string {
  if (!["self", "parent", "root"].includes(target)) return target;
  const run = activeRun();
  if (!run) throw new Error("Outside a task, a stream needs a run id as its target");
  // A run without a parent counts as its own parent and root.
  return (target === "parent" ? run.parentId : target === "root" ? run.rootId : undefined) ?? run.id;
}

/**
 * Fires when the caller aborts, or when the attempt in which it is called stops or ends. The runner's process
 * outlives the attempt, so a pipe left running would write on among the next attempt's chunks.
 */
function stopSignal(...signals: (AbortSignal | undefined)[]): AbortSignal {
  const run = activeRun();
  const ended = run?.resource(
    stopSignal,
    () => new AbortController(),
    (controller) => controller.abort(new Error("The attempt ended before its stream did")),
  );
  return AbortSignal.any([...signals, run?.signal, ended?.signal].filter((signal) => signal !== undefined));
}

function openWriter(key: string, options: PipeStreamOptions, signal: AbortSignal): ChunkWriter {
  const path = streamPath(targetRunId(options.target), "self", key);
  return new ChunkWriter({
    ...options.requestOptions,
    path,
    signal,
    flushIntervalMs: options.flushIntervalMs,
  });
}

/** Holds the run's result back until the upload is over. A failure that nobody awaits is not unhandled. */
function track<T>(upload: Promise<T>): Promise<T> {
  upload.catch(() => {});
  activeRun()?.waitUntil(upload);
  return upload;
}

/** Where a pipe's values go. */
export type StreamSink = Pick<ChunkWriter, "push" | "isFull" | "room" | "flush">;

export function writeThrough<T>(
  open: (signal: AbortSignal) => StreamSink,
  options: WriterStreamOptions<T>,
): PipeStreamResult<T> {
  const failed = new AbortController();
  const stopped = stopSignal(options.signal, options.requestOptions?.signal);
  const halted = AbortSignal.any([stopped, failed.signal]);
  const writer = open(stopped);
  const copy = new LocalCopy<T>();
  const producers = new Set<Promise<void>>();
  const sources = new Set<AsyncIterator<T>>();
  let isOver = false;

  const fail = (error: unknown): void => failed.abort(error);
  const push = (part: T): Promise<void> | undefined => {
    halted.throwIfAborted();
    if (isOver) throw new Error("The stream's writer has finished");
    copy.push(part, writer.push(part));
    if (writer.isFull || copy.isFull) return writer.room().then(() => copy.room(halted));
    return undefined;
  };
  const produce = (work: () => Promise<void> | void): void => {
    const producer = (async () => work())()
      .catch(fail)
      .finally(() => producers.delete(producer));
    producers.add(producer);
  };
  const write = (part: T): Promise<void> => {
    let written: Promise<void>;
    try {
      written = push(part) ?? Promise.resolve();
    } catch (error) {
      // Fail at once, or later writes would be stored after the gap that this refused one leaves.
      fail(error);
      written = Promise.reject(error);
    }
    written.catch(fail);
    return written;
  };
  const merge = (source: StreamSource<T>): void =>
    produce(async () => {
      const iterator = iteratorOf(source);
      sources.add(iterator);
      for (let next = await iterator.next(); !next.done; next = await iterator.next()) await push(next.value);
      sources.delete(iterator);
    });

  const run = async (): Promise<StreamWriteResult> => {
    const whenHalted = new Promise((resolve) => halted.addEventListener("abort", resolve));
    produce(() => options.execute({ write, merge }));
    while (producers.size > 0 && !halted.aborted) await Promise.race([Promise.all(producers), whenHalted]);
    isOver = true;
    for (const source of sources) source.return?.().catch(() => {});
    copy.end(halted.aborted ? { error: halted.reason } : {});
    // What came before a source's failure is still stored.
    const result = await writer.flush();
    halted.throwIfAborted();
    return result;
  };
  const completion = track(run());
  return { stream: copy.stream, waitUntilComplete: () => completion };
}

export function writeStream<T>(key: string, options: WriterStreamOptions<T>): PipeStreamResult<T> {
  return writeThrough((signal) => openWriter(key, options, signal), options);
}

export function pipeStream<T>(
  key: string,
  source: StreamSource<T>,
  options: PipeStreamOptions = {},
): PipeStreamResult<T> {
  return writeStream<T>(key, { ...options, execute: ({ merge }) => merge(source) });
}

export async function appendToStream(
  key: string,
  value: unknown,
  options: AppendStreamOptions = {},
): Promise<void> {
  const open = (): ChunkWriter => openWriter(key, options, stopSignal(options.requestOptions?.signal));
  // Sharing a writer keeps a run's appends in order when they are not awaited, and lets them share requests.
  const writers = options.requestOptions
    ? undefined
    : activeRun()?.resource(Symbol.for("tideway.appendWriters"), () => new Map<string, ChunkWriter>());
  const name = `${targetRunId(options.target)}/${key}`;
  const writer = writers?.get(name) ?? open();
  writers?.set(name, writer);
  writer.push(value);
  try {
    await track(writer.flush());
  } catch (error) {
    if (writers?.get(name) === writer) writers.delete(name);
    throw error;
  }
}

/**
 * The values that `map` finds in a route's records. Resolves once connected, so that a read from `latest`
 * misses nothing written after that.
 */
export async function readPath<T>(
  options: ReadRecordsOptions,
  map: (record: ReadRecord) => T[],
): Promise<AsyncIterableStream<T>> {
  const cancelled = new AbortController();
  const connected = new Wakeup();
  const records = readRecords({
    ...options,
    clientConfig: resolveClient(options.clientConfig),
    signal: stopSignal(options.signal, cancelled.signal),
    maxConnectAttempts: activeRun() ? CONNECT_ATTEMPTS_INSIDE_RUN : CONNECT_ATTEMPTS,
    onResponse(response) {
      options.onResponse?.(response);
      connected.fire();
    },
  });
  const pull = async (controller: ReadableStreamDefaultController<T>): Promise<void> => {
    for (let values: T[] = []; values.length === 0; ) {
      const next = await records.next().finally(() => connected.fire());
      if (cancelled.signal.aborted) return;
      if (next.done) return controller.close();
      values = map(next.value);
      for (const value of values) controller.enqueue(value);
    }
  };
  const stream = new ReadableStream<T>({ pull, cancel: () => cancelled.abort() }, { highWaterMark: 1 });
  await connected.next();
  return iterable(stream);
}

export async function readStream<T>(
  runId: string,
  key: string,
  { startIndex, from, timeoutInSeconds, signal, requestOptions }: ReadStreamOptions = {},
): Promise<AsyncIterableStream<T>> {
  const options = {
    ...requestOptions,
    path: streamPath(runId, key),
    lastEventId: startIndex === undefined ? undefined : startIndex - 1,
    from,
    timeoutInSeconds,
    signal: signal ?? requestOptions?.signal,
  };
  return readPath(options, (record) => [record.data as T]);
}
