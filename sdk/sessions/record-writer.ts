import { type Header, isObject, WRITER_EPOCH_HEADER } from "../../shared/chat-protocol.ts";
import { randomText } from "../../shared/ids.ts";
import {
  MAX_CHAT_CHUNK_BYTES,
  MAX_SESSION_BATCH_BYTES,
  MAX_SESSION_BATCH_RECORDS,
  MAX_SESSION_WRITER_BYTES,
} from "../../shared/limits.ts";
import { meteredBytes } from "../../shared/stream-record.ts";
import { utf8Length } from "../../shared/text.ts";
import { matchAcrossCopies } from "../core/copies.ts";
import { type RequestOptions, request } from "../core/http.ts";
import { forJson } from "../core/values.ts";
import { Wakeup } from "../streams/buffer.ts";
import { Pace } from "../streams/pace.ts";

/** A chunk that does not fit in one record of a session's stream. */
export class ChatChunkTooLargeError extends Error {
  static {
    matchAcrossCopies(this, "ChatChunkTooLargeError");
  }

  override readonly name = "ChatChunkTooLargeError";
  /** The record's size as UTF-8 JSON, in bytes. */
  readonly chunkSize: number;
  readonly maxSize: number;
  readonly chunkType: string | undefined;

  constructor(chunkSize: number, maxSize: number, chunkType?: string) {
    super(
      `${chunkType ? `A "${chunkType}" chunk` : "A chunk"} of ${chunkSize} bytes is over the limit of ${maxSize} bytes ` +
        "for one record. Keep large values in your own storage and stream their id or URL.",
    );
    this.chunkSize = chunkSize;
    this.maxSize = maxSize;
    this.chunkType = chunkType;
  }
}

/** Goes by the name, so that it also knows the error from another copy of the SDK. */
export function isChatChunkTooLargeError(error: unknown): error is ChatChunkTooLargeError {
  return error instanceof Error && error.name === "ChatChunkTooLargeError";
}

type Queued = { record: { body: string; headers?: Header[] }; bytes: number; trimBefore?: number };

export type RecordWriterOptions = RequestOptions & { epoch?: number; onFailure?(error: unknown): void };

/** Throws `ChatChunkTooLargeError` if the value does not fit in a record. */
function envelopeOf(data: unknown): string {
  const body = JSON.stringify({ data: forJson(data, "chunk"), id: randomText(12) });
  const size = utf8Length(body);
  if (size <= MAX_CHAT_CHUNK_BYTES) return body;
  const type = isObject(data) && typeof data.type === "string" ? data.type : undefined;
  throw new ChatChunkTooLargeError(size, MAX_CHAT_CHUNK_BYTES, type);
}

/**
 * Writes data and control records to a session's stream, in order and once each. One request is in
 * flight at a time, and whatever is written meanwhile makes up the next. A steady flow of data is paced.
 */
export class RecordWriter {
  readonly #path: string;
  readonly #options: RecordWriterOptions;
  readonly #queue: Queued[] = [];
  #queuedBytes = 0;
  #sending: Promise<void> | undefined;
  #failure: { error: unknown } | undefined;
  #lastSeq: number | undefined;
  readonly #pace = new Pace("auto");
  /** Something in the queue is a control record, or is awaited. */
  #isHurried = false;
  readonly #due = new Wakeup();

  constructor(streamPath: string, options: RecordWriterOptions = {}) {
    this.#path = `${streamPath}/records`;
    this.#options = options;
  }

  get isFull(): boolean {
    return this.#queuedBytes > MAX_SESSION_WRITER_BYTES || this.#failure !== undefined;
  }

  /** Gives the record's length. */
  write(data: unknown): number {
    const body = envelopeOf(data);
    this.#enqueue({ body });
    return body.length;
  }

  /** `trimBefore` drops the records ahead of that one in the same commit. */
  writeControl(headers: Header[], trimBefore?: number): void {
    this.#enqueue({ body: "", headers }, trimBefore);
    this.#hurry();
  }

  /** Resolves once there is room for more. */
  async room(): Promise<void> {
    if (this.isFull) await this.flush();
  }

  /** Resolves, with the last record's number, once everything written is stored. */
  async flush(): Promise<number | undefined> {
    this.#hurry();
    while (this.#sending) await this.#sending;
    if (this.#failure) throw this.#failure.error;
    return this.#lastSeq;
  }

  #hurry(): void {
    this.#isHurried = this.#sending !== undefined;
    this.#due.fire();
  }

  #enqueue(record: Queued["record"], trimBefore?: number): void {
    if (this.#failure) return;
    const bytes = meteredBytes(record);
    this.#queue.push({ record, bytes, trimBefore });
    this.#queuedBytes += bytes;
    if (this.#pace.noteChunk(bytes)) this.#due.fire();
    this.#sending ??= this.#sendAll();
  }

  async #sendAll(): Promise<void> {
    // Lets the writes of this tick share a request.
    await Promise.resolve();
    try {
      while (this.#queue.length > 0) {
        if (!this.#isHurried && this.#pace.waitMs > 0) await this.#pace.wait(this.#due);
        else await this.#send(this.#takeBatch());
      }
    } catch (error) {
      this.#failure = { error };
      this.#queue.length = 0;
      this.#options.onFailure?.(error);
    }
    this.#sending = undefined;
    this.#isHurried = false;
  }

  #takeBatch(): Queued[] {
    let count = 0;
    let bytes = 0;
    for (const next of this.#queue) {
      if (count === MAX_SESSION_BATCH_RECORDS || (count > 0 && bytes + next.bytes > MAX_SESSION_BATCH_BYTES))
        break;
      count++;
      bytes += next.bytes;
    }
    this.#queuedBytes -= bytes;
    this.#pace.noteSent({ leftSome: count < this.#queue.length });
    return this.#queue.splice(0, count);
  }

  async #send(batch: Queued[]): Promise<void> {
    const { epoch } = this.#options;
    const { data } = await request<{ end: { seq_num: number } }>("POST", this.#path, {
      ...this.#options,
      headers: epoch === undefined ? {} : { [WRITER_EPOCH_HEADER]: String(epoch) },
      json: {
        records: batch.map(({ record }) => record),
        trimBefore: batch.findLast(({ trimBefore }) => trimBefore !== undefined)?.trimBefore,
      },
    });
    this.#lastSeq = data.end.seq_num - 1;
  }
}
