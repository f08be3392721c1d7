/**
 * The sending side of the chunk protocol.
 *
 * A writer has an id and numbers its lines. A line stays in a bounded buffer until the server acknowledges it.
 * After a failure the writer asks where the server got to and sends the rest, so no line is lost or stored
 * twice. Short requests cost more than one long upload, but work from browsers and behind proxies that buffer.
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
import type { Client } from "../core/client-options.ts";
import { resolveClient } from "../core/config.ts";
import { ApiError, type RequestOptions, request, retryWaitMs } from "../core/http.ts";
import type { ActiveRun, ChunkOrder } from "../core/run-context.ts";
import { Ring, Wakeup } from "./buffer.ts";

export interface ChunkWriterOptions extends RequestOptions {
  /** Any route that speaks the chunk protocol. */
  path: string;
  /** For a writer whose first chunks may also reach the stream another way. Defaults to a random one. */
  clientId?: string;
  /** The least time between requests, unless the buffer fills or `flush` is called. Defaults to 0. */
  flushIntervalMs?: number;
  maxBufferedChunks?: number;
  maxBufferedBytes?: number;
  /** The attempt that is writing. The server refuses its chunks once it has been replaced. */
  run?: Pick<ActiveRun, "id" | "attempt">;
  order?: ChunkOrder;
}

interface Unsent {
  line: string;
  /** Present if the chunk is to be withdrawn when its code runs again. */
  scope: string | undefined;
  /** The edit of the stream that must be made first. */
  after: Promise<void> | undefined;
}

export interface StreamWriteResult {
  /** The index in the stream of the last chunk written, if any was. */
  lastEventId?: string;
}

/** Failures in a row, with no chunk stored in between: about two minutes' worth. */
const DEFAULT_MAX_ATTEMPTS = 36;
const LARGEST_REQUEST_BYTES = 1024 * 1024;
const SMALLEST_REQUEST_BYTES = 16 * 1024;

/** A value as one line. Throws what the server would answer if it is over the record cap. */
function lineOf(value: unknown): { line: string; bytes: number } {
  const json: string | undefined = JSON.stringify(value);
  const line = json ?? "null";
  const bytes = utf8Length(line);
  if (bytes + VALUE_OVERHEAD_BYTES <= MAX_RECORD_BYTES) return { line, bytes };
  const { message, status, details } = recordTooLarge(bytes + VALUE_OVERHEAD_BYTES);
  throw new ApiError(message, new Response(null, { status }), { code: details.code, ...details.body });
}

/**
 * Sends values in short, acknowledged requests, one at a time, each with whatever has gathered meanwhile.
 * A value is kept until the server has it, and the server ignores what it is sent twice.
 */
export class ChunkWriter {
  readonly #options: ChunkWriterOptions;
  readonly #client: Client;
  readonly #clientId: string;
  /** The lines not yet acknowledged, and the index of the first. */
  readonly #ring: Ring<Unsent>;
  #firstIndex = 0;
  #lastEventId: string | undefined;
  #requestBytes = LARGEST_REQUEST_BYTES;
  #isSending = false;
  #failure: { error: unknown } | undefined;
  readonly #progress = new Wakeup();
  #waiters = 0;
  #lastSentAt = 0;
  readonly #hurry = new Wakeup();

  constructor(options: ChunkWriterOptions) {
    this.#options = options;
    this.#clientId = options.clientId ?? randomText(16);
    this.#client = resolveClient(options.clientConfig);
    this.#ring = new Ring(
      options.maxBufferedChunks ?? MAX_WRITER_BUFFER_CHUNKS,
      options.maxBufferedBytes ?? MAX_WRITER_BUFFER_BYTES,
    );
  }

  /** While this is true, `write` waits. A caller that cannot wait must decide what to give up. */
  get isFull(): boolean {
    return this.#ring.isFull;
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
    if (!this.#isSending) void this.#sendAll();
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

  async #until(isDone: () => boolean): Promise<void> {
    while (!isDone()) {
      this.#throwIfStopped();
      this.#waiters++;
      this.#hurry.fire();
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
    const { retry, signal } = this.#options;
    try {
      let failures = 0;
      let isUnsure = false;
      while (this.#ring.length > 0) {
        await this.#linger();
        const edit = this.#ring.first?.after;
        if (edit) await edit;
        const firstIndex = this.#firstIndex;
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
        if (this.#firstIndex > firstIndex) failures = 0;
      }
    } catch (error) {
      this.#failure = { error };
    } finally {
      this.#isSending = false;
      this.#options.order?.noteIdle(this);
      this.#progress.fire();
    }
  }

  /** Even with no interval, awaiting this lets values written in the same turn share a request. */
  async #linger(): Promise<void> {
    const waitMs = this.#lastSentAt + (this.#options.flushIntervalMs ?? 0) - Date.now();
    if (waitMs > 0 && this.#waiters === 0) {
      const timer = setTimeout(() => this.#hurry.fire(), waitMs);
      await this.#hurry.next();
      clearTimeout(timer);
    }
    this.#lastSentAt = Date.now();
  }

  /** The oldest lines that can share a request, and whose they are. */
  #nextUpload(): { body: string; marks: ScopeMark[] } {
    const edit = this.#ring.first?.after;
    const marks: ScopeMark[] = [];
    let index = this.#firstIndex;
    const chunks = this.#ring.oldest(this.#requestBytes, ({ scope = null, after }) => {
      if (after !== edit) return false;
      if (scope !== (marks.at(-1)?.[1] ?? null)) {
        if (marks.length === MAX_SCOPES_PER_UPLOAD) return false;
        marks.push([index, scope]);
      }
      index++;
      return true;
    });
    return { body: `${chunks.map(({ line }) => line).join("\n")}\n`, marks };
  }

  async #call(method: "HEAD" | "POST"): Promise<void> {
    const firstIndex = this.#firstIndex;
    const { run } = this.#options;
    const upload = method === "POST" ? this.#nextUpload() : undefined;
    const { headers } = await request(method, this.#options.path, {
      clientConfig: this.#client,
      signal: this.#options.signal,
      retry: { maxAttempts: 1 },
      headers: {
        "content-type": "application/x-ndjson",
        [CLIENT_ID_HEADER]: this.#clientId,
        [RESUME_FROM_HEADER]: String(firstIndex),
        ...(run && { [ATTEMPT_HEADER]: `${run.id}:${run.attempt}` }),
        ...(upload?.marks[0] && { [SCOPES_HEADER]: JSON.stringify(upload.marks) }),
      },
      body: upload?.body,
    });
    const lastIndex = Number(headers.get(LAST_CHUNK_HEADER) ?? -1);
    if (method === "POST" && !(lastIndex >= firstIndex)) {
      throw new ApiError("The response did not acknowledge the stream's chunks");
    }
    this.#lastEventId = headers.get(LAST_SEQ_HEADER) ?? this.#lastEventId;
    while (this.#firstIndex <= lastIndex && this.#ring.shift() !== undefined) this.#firstIndex++;
    this.#progress.fire();
  }
}
