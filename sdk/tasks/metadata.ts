import type { Json, Metadata, MetadataOperation } from "../../shared/metadata.ts";
import {
  type AsyncIterableStream,
  iterable,
  iteratorOf,
  type StreamSource,
} from "../streams/iterable-stream.ts";
import { pipeStream } from "../streams/output.ts";
import { readStream } from "../streams/read.ts";
import { currentAttempt, type MetadataTarget, requireAttempt } from "./current-attempt.ts";

/** Each change is seen here at once, and saved in the background. Outside a run, nothing happens. */
export interface MetadataUpdater {
  /** A key such as `$.user.name` is a path. Values are stored as JSON. */
  set(key: string, value: unknown): MetadataUpdater;
  del(key: string): MetadataUpdater;
  append(key: string, value: unknown): MetadataUpdater;
  remove(key: string, value: unknown): MetadataUpdater;
  increment(key: string, by?: number): MetadataUpdater;
  decrement(key: string, by?: number): MetadataUpdater;
  /** Discards all other keys. */
  replace(value: Record<string, unknown>): MetadataUpdater;
  /** Another name for `replace`. */
  update(value: Record<string, unknown>): MetadataUpdater;
  /** Resolves once every change so far is stored. */
  flush(): Promise<void>;
  /** The older spelling of `streams.pipe`. Resolves to the same chunks, for the task itself to read. */
  stream<T>(key: string, source: StreamSource<T>, signal?: AbortSignal): Promise<AsyncIterableStream<T>>;
}

function passThrough<T>(source: StreamSource<T>): AsyncIterableStream<T> {
  const iterator = iteratorOf(source);
  return iterable(
    new ReadableStream<T>({
      async pull(controller) {
        const next = await iterator.next();
        if (next.done) controller.close();
        else controller.enqueue(next.value);
      },
      async cancel() {
        await iterator.return?.();
      },
    }),
  );
}

function updaterFor(target: MetadataTarget): MetadataUpdater {
  const change = (operation: MetadataOperation): MetadataUpdater => {
    currentAttempt()?.metadata.change(target, operation);
    return updater;
  };
  const replace = (value: Record<string, unknown>): MetadataUpdater =>
    change({ type: "update", value: value as Metadata });
  const updater: MetadataUpdater = {
    set: (key, value) =>
      change(value === undefined ? { type: "delete", key } : { type: "set", key, value: value as Json }),
    del: (key) => change({ type: "delete", key }),
    append: (key, value) => change({ type: "append", key, value: (value ?? null) as Json }),
    remove: (key, value) => change({ type: "remove", key, value: (value ?? null) as Json }),
    increment: (key, by = 1) => change({ type: "increment", key, value: by }),
    decrement: (key, by = 1) => change({ type: "increment", key, value: -by }),
    replace,
    update: replace,
    flush: async () => currentAttempt()?.metadata.flush(),
    stream: async (key, source, signal) =>
      currentAttempt() ? pipeStream(key, source, { target, signal }).stream : passThrough(source),
  };
  return updater;
}

const own = updaterFor("self");

/** The current run's metadata. For a run without a parent, `parent` and `root` are the run itself. */
export const metadata = {
  ...own,
  /** Another name for `replace`. */
  save: (value: Record<string, unknown>): MetadataUpdater => own.replace(value),
  parent: updaterFor("parent"),
  root: updaterFor("root"),
  current: (): Metadata | undefined => structuredClone(currentAttempt()?.metadata.current()),
  get(key: string): Json | undefined {
    const current = currentAttempt()?.metadata.current();
    return current && Object.hasOwn(current, key) ? structuredClone(current[key]) : undefined;
  },
  /** Reads one of the current run's own streams. */
  fetchStream: async <T>(key: string, signal?: AbortSignal): Promise<AsyncIterableStream<T>> =>
    readStream(requireAttempt("metadata.fetchStream").id, key, { signal }),
  /** Fetches changes that others, such as child runs, have made. */
  refresh: async (): Promise<void> => currentAttempt()?.metadata.refresh(),
};
