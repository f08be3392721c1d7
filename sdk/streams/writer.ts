/**
 * The sending side of the chunk protocol.
 *
 * A writer has an id and numbers its lines. A line stays in a bounded buffer until the server acknowledges it.
 * After a failure the writer sends the rest again and the server ignores what it has, so no line is lost or
 * stored twice.
 *
 * Lines go over a socket while one is open, with several messages in flight. Otherwise they go in short requests,
 * one at a time, which work from browsers and through any proxy. Only a request can fail the writer.
 */
import { sleep } from "../../shared/backoff.ts";
import { randomText } from "../../shared/ids.ts";
import {
  MAX_RECORD_BYTES,
  MAX_SCOPES_PER_UPLOAD,
  MAX_WRITER_BUFFER_BYTES,
  MAX_WRITER_BUFFER_CHUNKS,
} from "../../shared/limits.ts";
import { ATTEMPT_HEADER } from "../../shared/runner-protocol.ts";
import {
  CLIENT_ID_HEADER,
  LAST_CHUNK_HEADER,
  LAST_SEQ_HEADER,
  RESUME_FROM_HEADER,
  recordTooLarge,
  VALUE_OVERHEAD_BYTES,
} from "../../shared/stream-record.ts";
import { utf8Length } from "../../shared/text.ts";
import { SCOPES_HEADER, type ScopeMark } from "../../shared/withdrawal.ts";
import { type WriterPosition, writerSocketPath } from "../../shared/writer-protocol.ts";
import type { Client } from "../core/client-options.ts";
import { resolveClient } from "../core/config.ts";
import { ApiError, type RequestOptions, request, retryWaitMs } from "../core/http.ts";
import type { ActiveRun, ChunkOrder } from "../core/run-context.ts";
import { forJson } from "../core/values.ts";
import { Ring, Wakeup } from "./buffer.ts";
import { Pace } from "./pace.ts";
import { WriterSocket } from "./writer-socket.ts";

export interface ChunkWriterOptions extends RequestOptions {
  /** Any route that speaks the chunk protocol. */
  path: string;
  /** For a writer whose first chunks may also reach the stream another way. Defaults to a random one. */
  clientId?: string;
  /** See `Pace`. A full buffer or a `flush` cuts any wait short. Defaults to 0. */
  flushIntervalMs?: number | "auto";
  maxBufferedChunks?: number;
  maxBufferedBytes?: number;
  /** The attempt that is writing. The server refuses its chunks once it has been replaced. */
  run?: Pick<ActiveRun, "id" | "attempt">;
  order?: ChunkOrder;
  /** Replaces the chunk protocol. It is given each group of lines in turn, and must store it once or throw. */
  store?: (lines: string[]) => Promise<void>;
}

interface Unsent {
  line: string;
  /** Present if the chunk is to be withdrawn when its code runs again. */
  scope: string | undefined;
  /** The edit of the stream that must be made first. */
  after: Promise<void> | undefined;
}

interface Upload {
  lines: string[];
  marks: ScopeMark[] | undefined;
}

export interface StreamWriteResult {
  /** The index in the stream of the last chunk written, if any was. */
  lastEventId?: string;
}

/** Failures in a row, with no chunk stored in between: about two minutes' worth. */
export const DEFAULT_MAX_ATTEMPTS = 36;
const LARGEST_REQUEST_BYTES = 1024 * 1024;
const SMALLEST_REQUEST_BYTES = 16 * 1024;
const MESSAGE_BYTES = 256 * 1024;

/** A value as one line. Throws what the server would answer if it is over the record cap. */
function lineOf(value: unknown): { line: string; bytes: number } {
  const json: string | undefined = JSON.stringify(forJson(value, "chunk"));
  const line = json ?? "null";
  const bytes = utf8Length(line);
  if (bytes + VALUE_OVERHEAD_BYTES <= MAX_RECORD_BYTES) return { line, bytes };
  const { message, status, details } = recordTooLarge(bytes + VALUE_OVERHEAD_BYTES);
  throw new ApiError(message, new Response(null, { status }), { code: details.code, ...details.body });
}

function bodyOf(lines: string[]): string {
  return `${lines.join("\n")}\n`;
}

/** Sends values in order, each time with whatever has gathered meanwhile. */
export class ChunkWriter {
  readonly #options: ChunkWriterOptions;
  readonly #client: Client;
  readonly #clientId: string;
  /** The lines not yet acknowledged, and the index of the first. */
  readonly #ring: Ring<Unsent>;
  #firstIndex = 0;
  /** How many of those lines are in flight on the socket. */
  #inFlight = 0;
  readonly #headers: Record<string, string>;
  readonly #socket: WriterSocket;
  readonly #pace: Pace;
  #lastEditMade: Promise<void> | undefined;
  #lastEventId: string | undefined;
  #requestBytes = LARGEST_REQUEST_BYTES;
  #isSending = false;
  #failure: { error: unknown } | undefined;
  readonly #progress = new Wakeup();
  #waiters = 0;
  /** Fires when there may be something to send. */
  readonly #work = new Wakeup();

  constructor(options: ChunkWriterOptions) {
    this.#options = options;
    this.#clientId = options.clientId ?? randomText(16);
    this.#client = resolveClient(options.clientConfig);
    this.#ring = new Ring(
      options.maxBufferedChunks ?? MAX_WRITER_BUFFER_CHUNKS,
      options.maxBufferedBytes ?? MAX_WRITER_BUFFER_BYTES,
    );
    this.#pace = new Pace(options.flushIntervalMs ?? 0);
    const { run, path, signal } = options;
    this.#headers = {
      [CLIENT_ID_HEADER]: this.#clientId,
      ...(run && { [ATTEMPT_HEADER]: `${run.id}:${run.attempt}` }),
    };
    this.#socket = new WriterSocket({
      url: this.#client.baseURL + writerSocketPath(path),
      headers: { ...this.#headers, authorization: `Bearer ${this.#client.accessToken}` },
      signal,
      onStored: (position) => this.#acknowledge(position),
      onClosed: () => {
        this.#inFlight = 0;
        this.#work.fire();
      },
    });
  }

  /** While this is true, `write` waits. A caller that cannot wait must decide what to give up. */
  get isFull(): boolean {
    return this.#ring.isFull;
  }

  get isIdle(): boolean {
    return this.#ring.length === 0;
  }

  get hasFailed(): boolean {
    return this.#failure !== undefined;
  }

  /**
   * Takes the value at once, so calls keep their order, and resolves when there is room for another.
   * Rejects if the writer has failed, or if this value is refused, which leaves the writer usable.
   */
  async write(value: unknown): Promise<void> {
    this.push(value);
    await this.room();
  }

  /** `write` without the wait. Returns the size of the value's JSON. */
  push(value: unknown, scope?: string): number {
    this.#throwIfStopped();
    const { line, bytes } = lineOf(value);
    this.#ring.push({ line, scope, after: this.#options.order?.noteChunk(this) }, bytes);
    const isUrgent = this.#pace.noteChunk(bytes);
    if (!this.#isSending) void this.#sendAll();
    else if (isUrgent || this.#ring.length === this.#inFlight + 1) this.#work.fire();
    return bytes;
  }

  room(): Promise<void> {
    return this.#until(() => !this.#ring.isFull);
  }

  /** Resolves when the server has stored everything written so far. */
  async flush(): Promise<StreamWriteResult> {
    const endIndex = this.#firstIndex + this.#ring.length;
    await this.#until(() => this.#firstIndex >= endIndex);
    return { lastEventId: this.#lastEventId };
  }

  /** Frees the socket without waiting for it to fall idle. */
  close(): void {
    this.#socket.close();
  }

  async #until(isDone: () => boolean): Promise<void> {
    while (!isDone()) {
      this.#throwIfStopped();
      this.#waiters++;
      this.#work.fire();
      await this.#progress.next();
      this.#waiters--;
    }
  }

  #throwIfStopped(): void {
    if (this.#failure) throw this.#failure.error;
    this.#options.signal?.throwIfAborted();
  }

  async #sendAll(): Promise<void> {
    this.#isSending = true;
    try {
      // Lets values written in the same turn go together.
      await Promise.resolve();
      while (this.#ring.length > 0) {
        this.#options.signal?.throwIfAborted();
        const next = this.#ring.at(this.#inFlight);
        if (!next || this.#socket.isFull) await this.#work.next();
        else if (this.#waiters === 0 && this.#pace.waitMs > 0) await this.#pace.wait(this.#work);
        else if (next.after !== this.#lastEditMade) await (this.#lastEditMade = next.after);
        else if (this.#options.store) await this.#handOver(this.#options.store);
        else if (this.#socket.isOpen) this.#sendMessage();
        else await this.#sendRequest();
      }
    } catch (error) {
      this.#failure = { error };
      this.close();
    } finally {
      this.#isSending = false;
      this.#options.order?.noteIdle(this);
      this.#progress.fire();
    }
  }

  async #handOver(store: (lines: string[]) => Promise<void>): Promise<void> {
    const { lines } = this.#nextUpload(MESSAGE_BYTES);
    await store(lines);
    this.#acknowledge({ lastIndex: this.#firstIndex + lines.length - 1, lastSeq: NaN });
  }

  #sendMessage(): void {
    const from = this.#firstIndex + this.#inFlight;
    const { lines, marks } = this.#nextUpload(Math.min(this.#requestBytes, MESSAGE_BYTES));
    this.#inFlight += lines.length;
    this.#socket.send({ from, scopes: marks }, bodyOf(lines), from + lines.length - 1);
  }

  /** Resolves once the server has more of the lines than it had. */
  async #sendRequest(): Promise<void> {
    const { retry, signal } = this.#options;
    const firstIndex = this.#firstIndex;
    // A writer that sends only once would gain nothing from a socket.
    if (firstIndex > 0) this.#socket.open();
    for (let failures = 0, isUnsure = false; this.#firstIndex === firstIndex; ) {
      try {
        // Part of a failed request may have been stored, so the server says where to resume.
        await this.#call(isUnsure ? "HEAD" : "POST");
        if (!isUnsure) this.#requestBytes = Math.min(this.#requestBytes * 2, LARGEST_REQUEST_BYTES);
        isUnsure = false;
      } catch (error) {
        const mayRetry = error instanceof ApiError && error.retryable;
        if (!mayRetry || ++failures >= (retry?.maxAttempts ?? DEFAULT_MAX_ATTEMPTS)) throw error;
        isUnsure = true;
        // A link that breaks every large request may still carry small ones.
        this.#requestBytes = Math.max(this.#requestBytes / 8, SMALLEST_REQUEST_BYTES);
        await sleep(retryWaitMs(error, failures), signal);
      }
    }
  }

  /** The oldest lines not in flight that can go together, and whose they are. */
  #nextUpload(maxBytes: number): Upload {
    const marks: ScopeMark[] = [];
    let index = this.#firstIndex + this.#inFlight;
    const canJoin = ({ scope, after }: Unsent): boolean => {
      if (after !== this.#lastEditMade) return false;
      if ((scope ?? null) !== (marks.at(-1)?.[1] ?? null)) {
        if (marks.length === MAX_SCOPES_PER_UPLOAD) return false;
        marks.push([index, scope ?? null]);
      }
      index++;
      return true;
    };
    const lines = this.#ring.oldest(maxBytes, canJoin, this.#inFlight).map(({ line }) => line);
    this.#pace.noteSent({ leftSome: this.#inFlight + lines.length < this.#ring.length });
    return { lines, marks: marks[0] && marks };
  }

  async #call(method: "HEAD" | "POST"): Promise<void> {
    const firstIndex = this.#firstIndex;
    const upload = method === "POST" ? this.#nextUpload(this.#requestBytes) : undefined;
    const { headers } = await request(method, this.#options.path, {
      clientConfig: this.#client,
      signal: this.#options.signal,
      retry: { maxAttempts: 1 },
      headers: {
        ...this.#headers,
        "content-type": "application/x-ndjson",
        [RESUME_FROM_HEADER]: String(firstIndex),
        ...(upload?.marks && { [SCOPES_HEADER]: JSON.stringify(upload.marks) }),
      },
      body: upload && bodyOf(upload.lines),
    });
    const lastIndex = Number(headers.get(LAST_CHUNK_HEADER) ?? -1);
    if (method === "POST" && !(lastIndex >= firstIndex)) {
      throw new ApiError("The response did not acknowledge the stream's chunks");
    }
    this.#acknowledge({ lastIndex, lastSeq: Number(headers.get(LAST_SEQ_HEADER) ?? NaN) });
  }

  #acknowledge({ lastIndex, lastSeq }: WriterPosition): void {
    if (lastSeq >= 0) this.#lastEventId = String(lastSeq);
    while (this.#firstIndex <= lastIndex && this.#ring.shift() !== undefined) {
      this.#firstIndex++;
      this.#inFlight = Math.max(this.#inFlight - 1, 0);
    }
    this.#progress.fire();
    this.#work.fire();
  }
}
