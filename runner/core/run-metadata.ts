import type { StoredWrite } from "../../shared/journal.ts";
import {
  MAX_KEY_LENGTH,
  MAX_METADATA_BYTES_PER_FLUSH,
  MAX_METADATA_BYTES_WITH_RESULT,
  MAX_METADATA_DEPTH,
  METADATA_FLUSH_INTERVAL_MS,
} from "../../shared/limits.ts";
import {
  applyMetadataOperation,
  isSafeMetadataKey,
  type Metadata,
  type MetadataOperation,
  type MetadataUpdate,
} from "../../shared/metadata.ts";
import { isWithinDepth } from "../../shared/schemas.ts";
import { utf8Length } from "../../shared/text.ts";
import { ApiError, request } from "../../sdk/core/http.ts";
import { forJson } from "../../sdk/core/values.ts";
import type { AttemptMetadata, MetadataTarget } from "../../sdk/tasks/current-attempt.ts";
import type { Assignment } from "./execution.ts";
import type { JournalWriter, MetadataCarrier } from "./journal/writer.ts";
import { MetadataQueue } from "./metadata-queue.ts";

function sizeOf(metadata: Metadata): number {
  return utf8Length(JSON.stringify(metadata));
}

/** Throws in the task's own call. Left to the server, one bad operation would fail all those sent with it. */
function checkOperation(operation: MetadataOperation): void {
  const { value } = operation as { value?: unknown };
  if (!isWithinDepth(value, MAX_METADATA_DEPTH)) {
    throw new RangeError(`Metadata cannot nest deeper than ${MAX_METADATA_DEPTH} levels`);
  }
  if (operation.type === "update") {
    if (typeof value === "object" && value !== null && !Array.isArray(value)) return;
    throw new TypeError("Metadata must be an object");
  }
  const { key } = operation;
  if (typeof key !== "string" || key.length > MAX_KEY_LENGTH || !isSafeMetadataKey(key)) {
    throw new TypeError(`${String(key).slice(0, 100)} cannot be a metadata key`);
  }
  if (operation.type === "increment" && typeof value !== "number") {
    throw new TypeError("Metadata can only be incremented by a finite number");
  }
  if (operation.type !== "delete" && value === undefined)
    throw new TypeError("A metadata value must be JSON");
}

function refusalIn({ metadata, refusal }: StoredWrite): Error | undefined {
  if (refusal)
    return new ApiError(refusal.message, new Response(null, { status: refusal.status }), refusal.body);
  return metadata ? undefined : new Error("The server could not read the changes to metadata");
}

const endedEarly = (): Error => new Error("The attempt ended before its metadata was known to be saved");

export interface MetadataReplay {
  isSkipping(): boolean;
  /** Whether an earlier attempt applied this change. */
  isRepeat(target: MetadataTarget, operation: MetadataOperation): boolean;
}

/** An attempt's copy of its metadata: the server's last answer, plus the operations not yet sent. */
export class RunMetadata implements AttemptMetadata {
  readonly #assignment: Assignment;
  readonly #onError: (error: unknown) => void;
  readonly #replay: MetadataReplay;
  readonly #writer: JournalWriter;
  readonly #queue = new MetadataQueue();
  #value: Metadata | undefined;
  /**
   * An upper bound on the metadata's size. Measuring is slow, so it is done only when this passes the limit.
   */
  #bytesAtMost = Number.POSITIVE_INFINITY;
  /** For each `flush` under way, why changes were not saved. */
  readonly #flushes = new Set<Error[]>();
  /** Requests go one at a time, so that operations apply in order and answers never go backwards. */
  #lastRequest: Promise<unknown> = Promise.resolve();
  #isClosed = false;
  /** What replayed code sees: the keys that it has set again, as they were at that point, over the stored ones. */
  #replayed: { value: Metadata; keys: Set<string> } | undefined;

  constructor(
    assignment: Assignment,
    writer: JournalWriter,
    replay: MetadataReplay,
    onError: (error: unknown) => void,
  ) {
    this.#writer = writer;
    this.#replay = replay;
    this.#assignment = assignment;
    this.#onError = onError;
    this.#value = assignment.start.metadata;
  }

  current(): Metadata | undefined {
    if (!this.#replay.isSkipping()) this.#replayed = undefined;
    return this.#replayed?.value ?? this.#value;
  }

  change(target: MetadataTarget, given: MetadataOperation): void {
    if (this.#isClosed) return;
    // The round trip copies the value, and makes it what the server will store: a Date becomes text.
    const subject = given.type === "update" ? "metadata" : `metadata.${given.key}`;
    const isChecked = "value" in given && given.type !== "increment";
    const text = JSON.stringify(isChecked ? { ...given, value: forJson(given.value, subject) } : given);
    const operation = JSON.parse(text) as MetadataOperation;
    const bytes = utf8Length(text);
    checkOperation(operation);
    const isOwn = target === "self" || this.#assignment.start.parentId === undefined;
    const isRepeat = this.#replay.isRepeat(target, operation);
    if (isOwn && (isRepeat || this.#replayed)) this.#showReplayed(operation, isRepeat);
    if (isRepeat) return;
    if (isOwn) this.#applyWithinLimit(operation, bytes);
    else if (bytes > this.#assignment.maxMetadataBytes) throw this.#tooLarge(bytes);
    this.#queue.push(isOwn ? "self" : target, operation, bytes);
    this.#writer.sendWithin(METADATA_FLUSH_INTERVAL_MS);
  }

  async flush(): Promise<void> {
    const failures: Error[] = [];
    this.#flushes.add(failures);
    const isStored = this.#queue.isEmpty || (await this.#writer.sync());
    await this.#lastRequest;
    this.#flushes.delete(failures);
    if (!isStored || failures.length > 0) throw failures[0] ?? endedEarly();
  }

  /** Hands the oldest unsent changes to a write that is going to the engine. */
  carry(send: MetadataCarrier): Promise<void> {
    return this.#inTurn(async () => {
      const update = this.#queue.isEmpty ? undefined : this.#queue.take(MAX_METADATA_BYTES_PER_FLUSH);
      const answer = await send(update, !this.#queue.isEmpty);
      if (!update) return;
      if (answer?.metadata) this.#adopt(answer.metadata);
      const failure = answer ? refusalIn(answer) : endedEarly();
      if (!failure) return;
      for (const failures of this.#flushes) failures.push(failure);
      if (answer && this.#flushes.size === 0) this.#onError(failure);
    });
  }

  refresh(): Promise<void> {
    const { start, client } = this.#assignment;
    const path = `/api/v1/runs/${start.id}/metadata`;
    return this.#inTurn(async () => {
      const { data } = await request<{ metadata?: Metadata }>("GET", path, { clientConfig: client });
      this.#adopt(data.metadata ?? {});
    });
  }

  /** Takes no more changes, and sends those that are too many to travel with the result. */
  async close(): Promise<void> {
    this.#isClosed = true;
    if (this.#queue.bytes > MAX_METADATA_BYTES_WITH_RESULT) await this.#writer.sync();
  }

  takeUnsent(): MetadataUpdate | undefined {
    return this.#queue.isEmpty ? undefined : this.#queue.take(Number.POSITIVE_INFINITY);
  }

  /** The stored value already holds a repeated increment, unless the code has set its key again since. */
  #showReplayed(operation: MetadataOperation, isRepeat: boolean): void {
    const replayed = (this.#replayed ??= { value: structuredClone(this.#value ?? {}), keys: new Set() });
    const key = operation.type === "update" ? "" : operation.key;
    if (["set", "delete", "update"].includes(operation.type)) replayed.keys.add(key);
    if (isRepeat && !replayed.keys.has(key) && !replayed.keys.has("")) return;
    replayed.value = applyMetadataOperation(replayed.value, operation);
  }

  #applyWithinLimit(operation: MetadataOperation, bytes: number): void {
    const limit = this.#assignment.maxMetadataBytes;
    if (this.#bytesAtMost + bytes <= limit) {
      this.#value = applyMetadataOperation(this.#value ?? {}, operation);
      this.#bytesAtMost += bytes;
      return;
    }
    const changed = applyMetadataOperation(structuredClone(this.#value ?? {}), operation);
    const size = sizeOf(changed);
    if (size > limit) throw this.#tooLarge(size);
    this.#value = changed;
    this.#bytesAtMost = size;
  }

  #tooLarge(bytes: number): RangeError {
    return new RangeError(
      `Metadata of ${bytes} bytes is over the limit of ${this.#assignment.maxMetadataBytes}`,
    );
  }

  #adopt(stored: Metadata): void {
    this.#value = this.#queue.own().reduce(applyMetadataOperation, stored);
    this.#bytesAtMost = Number.POSITIVE_INFINITY;
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    const done = this.#lastRequest.then(work);
    this.#lastRequest = done.catch(() => undefined);
    return done;
  }
}
