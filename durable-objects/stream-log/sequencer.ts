import { DO_NOT_RETRY, Failure, tooLarge } from "../../shared/failure.ts";
import { MAX_RECORD_BYTES, MAX_RECORD_HEADER_BYTES, MAX_RECORD_HEADERS } from "../../shared/limits.ts";
import { isUtf8Text } from "../../shared/stream-offset.ts";
import { meteredBytes, recordTooLarge, VALUE_OVERHEAD_BYTES } from "../../shared/stream-record.ts";
import { utf8Length } from "../../shared/text.ts";
import { wholeCharacters } from "./characters.ts";
import type { Producer } from "./standalone-types.ts";
import { type Piece, recordPiece, splitPiece, valuesPiece } from "./piece.ts";
import type { StagedWrites, StreamState, StreamStore } from "./store.ts";
import type { AppendOptions, AppendResult, NewRecord, UploadStart, WriterPosition } from "./types.ts";

function nothingStaged(): StagedWrites {
  return { pieces: [], count: 0, writers: new Map(), keys: new Map() };
}

/** Throws if the record is over a limit. */
function pieceOf(record: NewRecord): Piece {
  if ("json" in record) {
    const sizeBytes = utf8Length(record.json) + VALUE_OVERHEAD_BYTES;
    if (sizeBytes > MAX_RECORD_BYTES) throw recordTooLarge(sizeBytes);
    return valuesPiece([record.json]);
  }
  const { body, headers = [] } = record;
  if (meteredBytes(record) > MAX_RECORD_BYTES) throw recordTooLarge(meteredBytes(record));
  if (headers.length > MAX_RECORD_HEADERS) {
    throw new Failure(400, `A record may have at most ${MAX_RECORD_HEADERS} headers`);
  }
  const headerBytes = utf8Length(headers.flat().join(""));
  if (headerBytes > MAX_RECORD_HEADER_BYTES) {
    throw tooLarge("The text of a record's headers", MAX_RECORD_HEADER_BYTES, headerBytes);
  }
  if (!body.isWellFormed()) throw new Failure(400, "A record's body must not contain a lone surrogate");
  return recordPiece(record);
}

/** `firstIndex` is that of the piece's first value among its writer's. */
function splitByOwner(piece: Piece, firstIndex: number, { writer, marks }: UploadStart): Piece[] {
  if (!writer || !marks) return [piece];
  const pieces: Piece[] = [];
  for (let rest = piece, index = firstIndex; rest.count > 0; ) {
    const at = marks.findLastIndex(([from]) => from <= index);
    const scope = marks[at]?.[1] ?? null;
    const [head, tail] = splitPiece(rest, (marks[at + 1]?.[0] ?? Infinity) - index);
    pieces.push(scope === null ? head : { ...head, owner: { ...writer, scope } });
    index += head.count;
    rest = tail;
  }
  return pieces;
}

export function streamFinished(): Failure {
  return new Failure(400, "The run has finished, so its streams take no more records", {
    code: "stream_finished",
  });
}

/**
 * Decides what is new and gives it its numbers. Decisions are staged in memory, on top of the store, so that
 * many can share a commit. A caller must not be sent any of those numbers until `commit` has run.
 */
export class Sequencer {
  readonly #store: StreamStore;
  readonly #maxBytes: number;
  #staged = nothingStaged();
  #stagedBytes = 0;

  constructor(store: StreamStore, maxBytes: number) {
    this.#store = store;
    this.#maxBytes = maxBytes;
  }

  get nextSeq(): number {
    return this.#store.nextSeq + this.#staged.count;
  }

  /**
   * Stages the values that the writer has not sent before. On a refusal, those before it stay staged.
   * A writer that is not `isAdmitted` may only repeat itself.
   */
  stageChunks(start: UploadStart, values: readonly Piece[], isAdmitted: boolean): void {
    const { clientId, firstIndex } = start;
    const nextIndex = clientId === undefined ? firstIndex : (this.#position(clientId)?.lastIndex ?? -1) + 1;
    if (firstIndex > nextIndex) {
      throw new Failure(409, `Resuming from chunk ${firstIndex} would leave a gap: send ${nextIndex} next`, {
        code: "chunk_gap",
        headers: DO_NOT_RETRY,
      });
    }
    let repeats = nextIndex - firstIndex;
    let lastIndex = nextIndex - 1;
    for (const piece of values) {
      const [repeated, fresh] = splitPiece(piece, repeats);
      repeats -= repeated.count;
      if (fresh.count === 0) continue;
      if (!isAdmitted) throw streamFinished();
      const [fitting, excess] = splitPiece(fresh, Infinity, this.#roomBytes);
      if (fitting.count > 0) {
        for (const owned of splitByOwner(fitting, lastIndex + 1, start)) this.#stage(owned);
        lastIndex += fitting.count;
        if (clientId !== undefined)
          this.#staged.writers.set(clientId, { lastIndex, lastSeq: this.nextSeq - 1 });
      }
      if (excess.count > 0) throw this.#fullFailure(splitPiece(excess, 1)[0].bytes.length);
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

    const fresh: NewRecord[] = [];
    const keys = new Map<string, number>();
    const isDuplicate: boolean[] = [];
    const seqs = records.map((record) => {
      const known =
        record.key === undefined ? undefined : (keys.get(record.key) ?? this.#seqOfKey(record.key));
      isDuplicate.push(known !== undefined);
      if (known !== undefined) return known;
      const seq = this.nextSeq + fresh.length;
      fresh.push(record);
      if (record.key !== undefined) keys.set(record.key, seq);
      return seq;
    });
    if (fresh.length > 0) {
      if (this.#store.state.finishedAt !== undefined) throw streamFinished();
      const pieces = fresh.map(pieceOf);
      const bytes = pieces.reduce((sum, piece) => sum + piece.bytes.length, 0);
      // A full stream must still take the record that trims it.
      if (bytes > this.#roomBytes && trimBefore === undefined) throw this.#fullFailure(bytes);
      if (key !== undefined) keys.set(key, this.nextSeq);
      for (const piece of pieces) this.#stage(piece);
    }

    const staged = this.#staged;
    for (const [newKey, seq] of keys) staged.keys.set(newKey, seq);
    if (trimBefore !== undefined) {
      staged.trimBefore = Math.max(staged.trimBefore ?? 0, Math.min(trimBefore, this.nextSeq - 1));
    }
    if (epoch !== undefined) staged.epoch = epoch;
    return { seqs, isDuplicate };
  }

  /** With what is staged. */
  get state(): Readonly<StreamState> {
    return this.#staged.state ? { ...this.#store.state, ...this.#staged.state } : this.#store.state;
  }

  producer(id: string): Producer | undefined {
    return this.#staged.producers?.get(id) ?? this.#store.producer(id);
  }

  /** Stages a standalone stream's append together with what it changes, or none of it. */
  stageWhole(
    pieces: readonly Piece[],
    { producer, writerSeq, closesAt }: { producer?: Producer; writerSeq?: string; closesAt?: number },
  ): void {
    const { standalone, unfinishedCharacter: waiting = [] } = this.state;
    // A full stream must still close.
    if (pieces.length > 0) this.#requireRoom(pieces, waiting.length);
    const { pieces: whole, unfinished } =
      standalone && isUtf8Text(standalone.contentType)
        ? wholeCharacters(waiting, pieces, closesAt !== undefined)
        : { pieces, unfinished: waiting };
    for (const piece of whole) this.#stage(piece);
    const staged = this.#staged;
    if (waiting.length + unfinished.length > 0)
      staged.state = { ...staged.state, unfinishedCharacter: unfinished };
    if (producer) (staged.producers ??= new Map()).set(producer.id, producer);
    if (writerSeq !== undefined) staged.state = { ...staged.state, lastWriterSeq: writerSeq };
    if (closesAt !== undefined) staged.state = { ...staged.state, finishedAt: closesAt };
  }

  /** Stages what a fork inherits as it is, so that its records keep their numbers. */
  stageCopies(pieces: readonly Piece[]): void {
    this.#requireRoom(pieces);
    for (const piece of pieces) this.#stage(piece);
  }

  /** If this throws, everything staged is forgotten, as though it had never arrived. */
  commit(now: number): void {
    const staged = this.#staged;
    this.#staged = nothingStaged();
    this.#stagedBytes = 0;
    this.#store.commit(staged, now);
  }

  #position(clientId: string): WriterPosition | undefined {
    return this.#staged.writers.get(clientId) ?? this.#store.writerPosition(clientId);
  }

  #seqOfKey(key: string): number | undefined {
    return this.#staged.keys.get(key) ?? this.#store.seqOfKey(key);
  }

  get #roomBytes(): number {
    return this.#maxBytes - this.#store.sizeBytes - this.#stagedBytes;
  }

  #requireRoom(pieces: readonly Piece[], moreBytes = 0): void {
    const bytes = pieces.reduce((sum, piece) => sum + piece.bytes.length, moreBytes);
    if (bytes > this.#roomBytes) throw this.#fullFailure(bytes);
  }

  #stage(piece: Piece): void {
    this.#staged.pieces.push(piece);
    this.#staged.count += piece.count;
    this.#stagedBytes += piece.bytes.length;
  }

  #fullFailure(moreBytes: number): Failure {
    const limit = this.#maxBytes;
    const size = limit - this.#roomBytes + moreBytes;
    return new Failure(413, `The stream would be ${size} bytes, over the limit of ${limit} bytes`, {
      code: "stream_full",
      body: { size, limit },
    });
  }
}
