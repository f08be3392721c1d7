/** Writing to a run's output streams. */
import { streamRef } from "../../shared/withdrawal.ts";
import { callingRun } from "../core/config.ts";
import type { RequestOptions } from "../core/http.ts";
import { activeRun, type StreamOnRetry } from "../core/run-context.ts";
import { appendWriter } from "./append-writers.ts";
import { type AsyncIterableStream, iteratorOf, type StreamSource } from "./iterable-stream.ts";
import { LocalCopy } from "./local-copy.ts";
import { streamPath } from "./paths.ts";
import { ChunkWriter, type StreamWriteResult } from "./writer.ts";

export interface AppendStreamOptions {
  /** `self` (the default), `parent`, `root` or a run id. Outside a task it must be a run id. */
  target?: string;
  /**
   * With `replace`, these chunks are withdrawn if the code that wrote them runs again, in a retry or a replay.
   * Defaults to the stream's definition, then the config's `streams.onRetry`, then `append`.
   */
  onRetry?: StreamOnRetry;
  requestOptions?: RequestOptions;
}

export interface PipeStreamOptions extends AppendStreamOptions {
  /** Stops the source and the upload. `waitUntilComplete` then rejects with the signal's reason. */
  signal?: AbortSignal;
  /**
   * The least time between uploads, which trades delay for fewer billed rows. 0 sends every chunk at once. By default
   * a steady flow is sent ten times a second, while a first chunk, one after a pause and a bulk flow do not wait.
   */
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
export function stopSignal(...signals: (AbortSignal | undefined)[]): AbortSignal {
  const run = activeRun();
  const ended = run?.resource(
    stopSignal,
    () => new AbortController(),
    (controller) => controller.abort(new Error("The attempt ended before its stream did")),
  );
  return AbortSignal.any([...signals, run?.signal, ended?.signal].filter((signal) => signal !== undefined));
}

/** The stream that a call writes, and who owns its chunks. */
interface Destination {
  ref: string;
  openWriter: (signal: AbortSignal, flushIntervalMs: number | "auto") => ChunkWriter;
  /** Present if the chunks are to be withdrawn when their code runs again. */
  owner?: { scope: string; withdrawn: AbortSignal };
}

function destinationOf(key: string, options: AppendStreamOptions): Destination {
  const { requestOptions } = options;
  const runId = targetRunId(options.target);
  const path = streamPath(runId, "self", key);
  const ref = streamRef(runId, key);
  const run = callingRun(requestOptions?.clientConfig);
  const order = run?.streams.orderOf(ref);
  const openWriter: Destination["openWriter"] = (signal, flushIntervalMs) =>
    new ChunkWriter({ ...requestOptions, path, signal, flushIntervalMs, run, order });

  const onRetry = options.onRetry ?? run?.streams.onRetry ?? "append";
  if (!["append", "replace"].includes(onRetry)) {
    throw new TypeError(`onRetry must be "append" or "replace", not ${JSON.stringify(onRetry)}`);
  }
  if (onRetry === "append" || !activeRun()) return { ref, openWriter };
  if (!run)
    throw new Error('onRetry: "replace" needs the run\'s own key. With another, pass onRetry: "append"');
  const scope = run.scope();
  return { ref, openWriter, owner: { scope, withdrawn: run.streams.own(ref, scope) } };
}

/** Holds the run's result back until the upload is over. A failure that nobody awaits is not unhandled. */
export function track<T>(upload: Promise<T>): Promise<T> {
  upload.catch(() => {});
  activeRun()?.waitUntil(upload);
  return upload;
}

/** Where a pipe's values go. */
export type StreamSink = Pick<ChunkWriter, "push" | "isFull" | "room" | "flush"> & { close?(): void };

export function writeThrough<T>(
  open: (signal: AbortSignal) => StreamSink,
  options: WriterStreamOptions<T>,
  owner?: Destination["owner"],
): PipeStreamResult<T> {
  const failed = new AbortController();
  const stopped = stopSignal(options.signal, options.requestOptions?.signal, owner?.withdrawn);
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
    copy.push(part, writer.push(part, owner?.scope));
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
    writer.close?.();
    halted.throwIfAborted();
    return result;
  };
  const completion = track(run());
  return { stream: copy.stream, waitUntilComplete: () => completion };
}

export function writeStream<T>(key: string, options: WriterStreamOptions<T>): PipeStreamResult<T> {
  const { openWriter, owner } = destinationOf(key, options);
  return writeThrough((signal) => openWriter(signal, options.flushIntervalMs ?? "auto"), options, owner);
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
  const { ref, openWriter, owner } = destinationOf(key, options);
  owner?.withdrawn.throwIfAborted();
  const { requestOptions } = options;
  const writer = appendWriter(ref, requestOptions, () => openWriter(stopSignal(requestOptions?.signal), 0));
  writer.push(value, owner?.scope);
  await track(writer.flush());
}
