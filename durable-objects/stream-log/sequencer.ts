import { DO_NOT_RETRY, Failure, tooLarge } from "../../shared/failure.ts";
import { MAX_RECORD_BYTES, MAX_RECORD_HEADER_BYTES, MAX_RECORD_HEADERS } from "../../shared/limits.ts";
import { meteredBytes, recordTooLarge, VALUE_OVERHEAD_BYTES } from "../../shared/stream-record.ts";
import { utf8Length } from "../../shared/text.ts";
import type { Entry } from "./block.ts";
import type { Commit, StreamStore } from "./store.ts";
import type { AppendOptions, AppendResult, NewRecord, UploadStart, WriterPosition } from "./types.ts";

function emptyCommit(): Commit {
  return { entries: [], writers: new Map(), keys: new Map() };
}

/** The bytes that an entry adds to its stream. Throws if it is over the record cap. */
function checkedSize(entry: Entry): number {
  if (typeof entry === "string") {
    const bytes = utf8Length(entry);
    if (bytes + VALUE_OVERHEAD_BYTES > MAX_RECORD_BYTES) throw recordTooLarge(bytes + VALUE_OVERHEAD_BYTES);
    return bytes + 1;
  }
  const { body, headers = [] } = entry;
  if (meteredBytes(entry) > MAX_RECORD_BYTES) throw recordTooLarge(meteredBytes(entry));
  if (headers.length > MAX_RECORD_HEADERS) {
    throw new Failure(400, `A record may have at most ${MAX_RECORD_HEADERS} headers`);
  }
  const headerBytes = utf8Length(headers.flat().join(""));
  if (headerBytes > MAX_RECORD_HEADER_BYTES) {
    throw tooLarge("The text of a record's headers", MAX_RECORD_HEADER_BYTES, headerBytes);
  }
  if (!body.isWellFormed()) throw new Failure(400, "A record's body must not contain a lone surrogate");
  return utf8Length(body) + 1;
}

export function streamFinished(): Failure {
  return new Failure(400, "The run has finished, so its streams take no more records", {
    code: "stream_finished",
  });
}

/**
 * Decides what is new and gives it its numbers. Decisions are staged in memory, on top of the store, so that
 * many can share a commit. Nothing that it says may be told to a caller until `commit` has run.
 */
export class Sequencer {
  readonly #store: StreamStore;
  readonly #maxBytes: number;
  #staged = emptyCommit();
  #stagedBytes = 0;

  constructor(store: StreamStore, maxBytes: number) {
    this.#store = store;
    this.#maxBytes = maxBytes;
  }

  get nextSeq(): number {
    return this.#store.nextSeq + this.#staged.entries.length;
  }

  /**
   * Stages the values that the writer has not sent before. On a refusal, those before it stay staged.
   * A writer that is not `isAdmitted` may only repeat itself.
   */
  stageChunks({ clientId, firstIndex }: UploadStart, values: readonly string[], isAdmitted: boolean): void {
    const nextIndex = clientId === undefined ? firstIndex : (this.#position(clientId)?.lastIndex ?? -1) + 1;
    if (firstIndex > nextIndex) {
      throw new Failure(409, `Resuming from chunk ${firstIndex} would leave a gap: send ${nextIndex} next`, {
        code: "chunk_gap",
        headers: DO_NOT_RETRY,
      });
    }
    const repeats = nextIndex - firstIndex;
    if (repeats >= values.length) return;
    if (!isAdmitted) throw streamFinished();

    const firstSeq = this.nextSeq;
    try {
      for (let index = repeats; index < values.length; index++) {
        const value = values[index] as string;
        this.#reserve(checkedSize(value));
        this.#staged.entries.push(value);
      }
    } finally {
      const count = this.nextSeq - firstSeq;
      if (clientId !== undefined && count > 0) {
        this.#staged.writers.set(clientId, { lastIndex: nextIndex + count - 1, lastSeq: this.nextSeq - 1 });
      }
    }
  }

  /** Stages all of the new records or none. */
  stageRecords(
    records: readonly NewRecord[],
    options: AppendOptions,
  ): Pick<AppendResult, "seqs" | "isDuplicate"> {
    const { key, trimBefore, epoch } = options;
    const originalSeq = key === undefined ? undefined : this.#seqOfKey(key);
    if (originalSeq !== undefined) {
      return { seqs: records.map((_, index) => originalSeq + index), isDuplicate: records.map(() => true) };
    }
    if (epoch !== undefined && epoch < (this.#staged.epoch ?? this.#store.state.epoch)) {
      throw new Failure(409, "A newer writer has taken over this stream", {
        code: "writer_fenced",
        headers: DO_NOT_RETRY,
      });
    }

    const entries: Entry[] = [];
    const keys = new Map<string, number>();
    const isDuplicate: boolean[] = [];
    const seqs = records.map((record) => {
      const known =
        record.key === undefined ? undefined : (keys.get(record.key) ?? this.#seqOfKey(record.key));
      isDuplicate.push(known !== undefined);
      if (known !== undefined) return known;
      const seq = this.nextSeq + entries.length;
      entries.push("json" in record ? record.json : { body: record.body, headers: record.headers });
      if (record.key !== undefined) keys.set(record.key, seq);
      return seq;
    });
    if (entries.length > 0) {
      if (this.#store.state.finishedAt !== undefined) throw streamFinished();
      const bytes = entries.reduce((sum, entry) => sum + checkedSize(entry), 0);
      // A full stream must still take the record that trims it.
      if (trimBefore === undefined) this.#reserve(bytes);
      if (key !== undefined) keys.set(key, this.nextSeq);
    }

    const staged = this.#staged;
    for (const entry of entries) staged.entries.push(entry);
    for (const [newKey, seq] of keys) staged.keys.set(newKey, seq);
    if (trimBefore !== undefined) {
      staged.trimBefore = Math.max(staged.trimBefore ?? 0, Math.min(trimBefore, this.nextSeq - 1));
    }
    if (epoch !== undefined) staged.epoch = epoch;
    return { seqs, isDuplicate };
  }

  /** If this throws, everything staged is forgotten, as though it had never arrived. */
  commit(now: number): void {
    const commit = this.#staged;
    this.#staged = emptyCommit();
    this.#stagedBytes = 0;
    this.#store.commit(commit, now);
  }

  #position(clientId: string): WriterPosition | undefined {
    return this.#staged.writers.get(clientId) ?? this.#store.writerPosition(clientId);
  }

  #seqOfKey(key: string): number | undefined {
    return this.#staged.keys.get(key) ?? this.#store.seqOfKey(key);
  }

  #reserve(bytes: number): void {
    const size = this.#store.sizeBytes + this.#stagedBytes + bytes;
    if (size > this.#maxBytes) {
      throw new Failure(413, `The stream would be ${size} bytes, over the limit of ${this.#maxBytes} bytes`, {
        code: "stream_full",
        body: { size, limit: this.#maxBytes },
      });
    }
    this.#stagedBytes += bytes;
  }
}
