/** A stream's chunks as a `ReadableStream`. */
import { resolveClient } from "../core/config.ts";
import type { RequestOptions } from "../core/http.ts";
import { activeRun } from "../core/run-context.ts";
import { Wakeup } from "./buffer.ts";
import { GivenChunks, type Withdrawal } from "./given-chunks.ts";
import { type AsyncIterableStream, iterable } from "./iterable-stream.ts";
import { stopSignal } from "./output.ts";
import { streamPath } from "./paths.ts";
import { type ReadRecord, type ReadRecordsOptions, readRecords } from "./reader.ts";

export interface ReadStreamOptions {
  /** Aborting ends the stream without an error. */
  signal?: AbortSignal;
  /** Ends the read after this long without a chunk: 1 to 600. Without it, the read lasts as long as the run. */
  timeoutInSeconds?: number;
  startIndex?: number;
  from?: "beginning" | "latest";
  /**
   * Called when chunks that this reader may hold are withdrawn: after the loop has taken every chunk before
   * that, and before it is given the next.
   *
   * @example
   * const words: string[] = [];
   * const read = await answer.read(runId, { onWithdraw: ({ removeFrom }) => removeFrom(words) });
   * for await (const word of read) words.push(word);
   */
  onWithdraw?: (withdrawal: Withdrawal) => void;
  requestOptions?: RequestOptions;
}

type ReadPathOptions = ReadRecordsOptions & { isOnDemand?: boolean };

/** About ten seconds' worth. A run's read outlasts a restart of the server. */
const CONNECT_ATTEMPTS = 9;
const CONNECT_ATTEMPTS_INSIDE_RUN = 40;

/**
 * The values that `map` finds in a route's records. Resolves once connected, so that a read from `latest`
 * misses nothing written after that. It reads one value ahead, so that `map` sees control records even if
 * nothing iterates. With `isOnDemand`, `map` sees a record only when the consumer asks for another value.
 */
export function readPath<T>(
  options: ReadPathOptions,
  map: (record: ReadRecord) => T[],
): Promise<AsyncIterableStream<T>> {
  return readWith(readRecords, options, map);
}

/** `readPath`, for any protocol's reader. */
export async function readWith<Item, T>(
  read: (options: ReadRecordsOptions) => AsyncGenerator<Item, unknown>,
  { isOnDemand, ...options }: ReadPathOptions,
  map: (item: Item) => T[],
): Promise<AsyncIterableStream<T>> {
  const cancelled = new AbortController();
  const connected = new Wakeup();
  const whenConnected = connected.next();
  const records = read({
    ...options,
    clientConfig: resolveClient(options.clientConfig),
    signal: stopSignal(options.signal, cancelled.signal),
    maxConnectAttempts: activeRun() ? CONNECT_ATTEMPTS_INSIDE_RUN : CONNECT_ATTEMPTS,
    onResponse(response) {
      options.onResponse?.(response);
      connected.fire();
    },
  });
  let opening: ReturnType<typeof records.next> | undefined = records.next();
  // A failure to connect is thrown by the iteration.
  await Promise.race([whenConnected, opening.catch(() => {})]);

  const pull = async (controller: ReadableStreamDefaultController<T>): Promise<void> => {
    try {
      for (let values: T[] = []; values.length === 0; ) {
        const next = await (opening ?? records.next());
        opening = undefined;
        if (cancelled.signal.aborted) return;
        if (next.done) return controller.close();
        values = map(next.value);
        for (const value of values) controller.enqueue(value);
      }
    } catch (error) {
      cancelled.abort();
      throw error;
    }
  };
  return iterable(
    new ReadableStream<T>({ pull, cancel: () => cancelled.abort() }, { highWaterMark: isOnDemand ? 0 : 1 }),
  );
}

export async function readStream<T>(
  runId: string,
  key: string,
  { startIndex, from, timeoutInSeconds, signal, onWithdraw, requestOptions }: ReadStreamOptions = {},
): Promise<AsyncIterableStream<T>> {
  const options = {
    ...requestOptions,
    path: streamPath(runId, key),
    lastEventId: startIndex === undefined ? undefined : startIndex - 1,
    from,
    timeoutInSeconds,
    isOnDemand: onWithdraw !== undefined,
    signal: signal ?? requestOptions?.signal,
  };
  const given = onWithdraw && new GivenChunks(startIndex);
  return readPath(options, ({ seq, data, withdrawn }) => {
    if (!withdrawn) {
      given?.add(seq);
      return [data as T];
    }
    const withdrawal = given?.withdraw(withdrawn);
    if (withdrawal) onWithdraw?.(withdrawal);
    return [];
  });
}
