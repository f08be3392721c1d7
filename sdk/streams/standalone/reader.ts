/**
 * The reading side of the Durable Streams protocol. It catches up in plain requests, and then follows JSON over
 * SSE and anything else by long polls, since SSE would change a text's line endings.
 */
import { createParser, type EventSourceMessage } from "eventsource-parser";
import { encodingOf, isUtf8Text } from "../../../shared/stream-offset.ts";
import { SECOND } from "../../../shared/durations.ts";
import { MAX_READ_TIMEOUT_SECONDS } from "../../../shared/limits.ts";
import { resolveClient } from "../../core/config.ts";
import { ApiError } from "../../core/http.ts";
import { type ReadEnding, SseConnection } from "../connection.ts";
import type { ReadRecordsOptions } from "../reader.ts";
import { Reconnection } from "../reconnection.ts";

export interface StandalonePosition {
  /** Starts after an offset that an earlier read gave. It outranks `from`. */
  offset?: string;
  from?: "beginning" | "latest";
  /** With `false`, the read ends once it has what the stream holds. */
  live?: boolean;
  /** Waits for a stream that does not exist, where the read would otherwise fail with 404. */
  waitForCreation?: boolean;
  /** Ends the read after this long without a chunk: 1 to 600. Without it, the read lasts until the stream is closed. */
  timeoutInSeconds?: number;
}

/** Chunks, and the offset that follows them. They are JSON values, strings or bytes, by the stream's type. */
export interface ChunkGroup {
  chunks: unknown[];
  offset: string;
  isUpToDate: boolean;
  isClosed: boolean;
}

type ReadGroupsOptions = Omit<ReadRecordsOptions, "lastEventId"> & StandalonePosition;

type Format = "json" | "text" | "bytes";

interface Control {
  streamNextOffset: string;
  upToDate?: boolean;
  streamClosed?: boolean;
}

function formatOf(headers: Headers): Format {
  const type = headers.get("content-type") ?? "";
  if (encodingOf(type) === "json") return "json";
  return isUtf8Text(type) ? "text" : "bytes";
}

async function* wholeBody(
  connection: SseConnection,
  response: Response,
  decode: (bytes: Uint8Array, isLast: boolean) => unknown[],
): AsyncGenerator<ChunkGroup> {
  const { headers } = response;
  const offset = headers.get("stream-next-offset");
  if (offset === null) throw new ApiError("The response has no Stream-Next-Offset", response);
  const pieces: Uint8Array<ArrayBuffer>[] = [];
  for (let bytes = await connection.nextBytes(); bytes; bytes = await connection.nextBytes()) {
    pieces.push(bytes as Uint8Array<ArrayBuffer>);
  }
  const isClosed = headers.get("stream-closed") === "true";
  const chunks = decode(new Uint8Array(await new Blob(pieces).arrayBuffer()), isClosed);
  yield { chunks, offset, isUpToDate: headers.has("stream-up-to-date"), isClosed };
}

/** Data counts only once its control event has come. After a cut between the two, it is sent again. */
async function* events(connection: SseConnection): AsyncGenerator<ChunkGroup> {
  const decoder = new TextDecoder();
  const arrived: EventSourceMessage[] = [];
  const parser = createParser({ onEvent: (event) => arrived.push(event) });
  let chunks: unknown[] = [];
  for (let bytes = await connection.nextBytes(); bytes; bytes = await connection.nextBytes()) {
    parser.feed(decoder.decode(bytes, { stream: true }));
    for (const { event, data } of arrived.splice(0)) {
      if (event === "data") chunks = chunks.concat(JSON.parse(data) as unknown[]);
      if (event !== "control") continue;
      const {
        streamNextOffset: offset,
        upToDate = false,
        streamClosed = false,
      } = JSON.parse(data) as Control;
      yield { chunks, offset, isUpToDate: upToDate, isClosed: streamClosed };
      chunks = [];
    }
  }
}

function chunksOf(
  format: Format,
  decoder: InstanceType<typeof TextDecoder>,
  bytes: Uint8Array,
  isLast: boolean,
): unknown[] {
  if (format === "bytes") return bytes.length > 0 ? [bytes] : [];
  const text = decoder.decode(bytes, { stream: format === "text" && !isLast });
  if (text === "") return [];
  return format === "json" ? (JSON.parse(text) as unknown[]) : [text];
}

async function* follow(options: ReadGroupsOptions): AsyncGenerator<ChunkGroup> {
  const { signal, fetch } = options;
  const client = resolveClient(options.clientConfig);
  const reconnection = new Reconnection(client, options);
  const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
  let offset = options.offset ?? (options.from === "latest" ? "now" : "-1");
  let format: Format | undefined;
  let isLive = false;

  while (!signal?.aborted) {
    const isSse: boolean = isLive && format === "json";
    const query = new URLSearchParams({ offset, ...(isLive && { live: isSse ? "sse" : "long-poll" }) });
    const connection = new SseConnection({ path: `${options.path}?${query.toString()}`, signal, fetch });
    let failure: ApiError | undefined;
    try {
      const response = await connection.open(client, undefined);
      const known = (format ??= formatOf(response.headers));
      // The end has been fixed, so a cut in this body must not move it on.
      if (offset === "now") offset = response.headers.get("stream-next-offset") ?? offset;
      reconnection.noteConnected();
      options.onResponse?.(response);
      const groups: AsyncGenerator<ChunkGroup> = isSse
        ? events(connection)
        : wholeBody(connection, response, (bytes, isLast) => chunksOf(known, decoder, bytes, isLast));
      for await (const group of groups) {
        reconnection.noteProgress();
        offset = group.offset;
        isLive ||= group.isUpToDate;
        yield group;
      }
      if (!isSse) continue;
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      const isAwaited = error.status === 404 && options.waitForCreation && format === undefined;
      if (!isAwaited) failure = error;
      else {
        // All that it comes to hold is later than the start of this read.
        if (offset === "now") offset = "-1";
        options.onResponse?.(new Response(null, { status: 404 }));
      }
    } finally {
      connection.close();
    }
    if (!signal?.aborted) await reconnection.prepare(failure);
  }
}

/** A stream's chunks, each once and in order, across any number of broken connections. */
export async function* readGroups(
  options: ReadGroupsOptions,
): AsyncGenerator<ChunkGroup, ReadEnding | "caught-up"> {
  const { timeoutInSeconds: seconds, signal } = options;
  if (seconds !== undefined && !(seconds >= 1 && seconds <= MAX_READ_TIMEOUT_SECONDS)) {
    throw new RangeError(`timeoutInSeconds must be from 1 to ${MAX_READ_TIMEOUT_SECONDS}`);
  }
  const idle = new AbortController();
  const startTimer = (): ReturnType<typeof setTimeout> | undefined =>
    seconds === undefined ? undefined : setTimeout(() => idle.abort(), seconds * SECOND);
  let timer = startTimer();
  try {
    const stopped = signal ? AbortSignal.any([signal, idle.signal]) : idle.signal;
    for await (const group of follow({ ...options, signal: stopped })) {
      if (signal?.aborted) break;
      // The time that a consumer spends on its chunks is not silence.
      if (group.chunks.length > 0) clearTimeout(timer);
      yield group;
      if (group.isClosed) return "finished";
      if (group.isUpToDate && options.live === false) return "caught-up";
      if (group.chunks.length > 0) timer = startTimer();
    }
    return signal?.aborted ? "aborted" : "idle";
  } finally {
    clearTimeout(timer);
  }
}
