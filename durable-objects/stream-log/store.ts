/**
 * A stream's records in SQLite. A commit packs its pieces (`piece.ts`) into rows (`block.ts`), each keyed by
 * its last sequence number. The last row also carries the stream's size and its latest writers' positions, so
 * most commits write one row and a waking object reads one. Trimming deletes whole rows, and reads skip what
 * is left before `firstSeq`. Withdrawing cuts records out of their rows, which leaves gaps in the numbers.
 */
import { BoundedMap } from "../../shared/bounded-map.ts";
import { MINUTE } from "../../shared/durations.ts";
import type { SeqRange } from "../../shared/withdrawal.ts";
import { migrateObject, type Sql } from "../support/sql.ts";
import { headerLength, packBlocks, unpackBlock } from "./block.ts";
import type { StandaloneState, Producer } from "./standalone-types.ts";
import { type Piece, type StoredPiece, splitPiece } from "./piece.ts";
import { STREAM_SCHEMA } from "./schema.ts";
import { type BlockRow, cutOut, insertBlock, piecesOfRow } from "./block-rows.ts";
import { extendStretches, type OpenStretch } from "./stretches.ts";
import type { StreamAddress, WriterPosition } from "./types.ts";

/** What changes rarely. Everything that changes with an append is read from the last block. */
export interface StreamState {
  address?: StreamAddress;
  createdAt: number;
  /** How much the engine knows: that the stream exists, or also that it has a writer. */
  attachedAs?: "reader" | "writer";
  finishedAt?: number;
  epoch: number;
  /** The first record kept, and the bytes that have been dropped or withdrawn. */
  firstSeq: number;
  droppedBytes: number;
  standalone?: StandaloneState;
  lastWriterSeq?: string;
  /** See `characters.ts`. */
  unfinishedCharacter?: readonly number[];
  withdrawalCount?: number;
}

/** Everything that one transaction adds. */
export interface StagedWrites {
  pieces: Piece[];
  count: number;
  writers: Map<string, WriterPosition>;
  keys: Map<string, number>;
  trimBefore?: number;
  epoch?: number;
  producers?: Map<string, Producer>;
  state?: Partial<StreamState>;
}

interface Tail {
  nextSeq: number;
  endOffset: number;
  timestamp: number;
  writers: Map<string, WriterPosition>;
  stretch?: OpenStretch;
  /** The last block, if it is small, so that live readers are served without a query. */
  pieces?: StoredPiece[];
}

export const FIRST_LINEAGE = 1;

const MAX_WRITERS_ON_BLOCK = 8;
const MAX_CACHED_WRITERS = 256;
const MAX_CACHED_BLOCK_BYTES = 16 * 1024;
/** A key outlives its trimmed record by this long, in case its append is still being retried. */
const KEY_GRACE_MS = 10 * MINUTE;
/** About what framing adds to a record when it is sent, so that a page of tiny records stays small too. */
const FRAMING_BYTES = 80;

function framedSize(piece: Piece, framingBytes: number): number {
  return piece.bytes.length + piece.count * framingBytes + headerLength(piece);
}

/** One stream's committed records. What it holds in memory changes only after a transaction succeeds. */
export class StreamStore {
  readonly #sql: Sql;
  #state: StreamState;
  #tail: Tail;
  readonly #recentWriters = new BoundedMap<string, WriterPosition>(MAX_CACHED_WRITERS);

  constructor(sql: Sql, now: number) {
    migrateObject(sql, STREAM_SCHEMA);
    this.#sql = sql;
    const saved = sql.first<{ json: string }>("SELECT json FROM state");
    this.#state = saved
      ? (JSON.parse(saved.json) as StreamState)
      : { createdAt: now, epoch: 0, firstSeq: 0, droppedBytes: 0 };
    this.#tail = this.#loadTail();
  }

  get state(): Readonly<StreamState> {
    return this.#state;
  }

  get nextSeq(): number {
    return this.#tail.nextSeq;
  }

  get sizeBytes(): number {
    return this.#tail.endOffset - this.#state.droppedBytes;
  }

  /** See `Offset`. */
  get lineage(): number {
    return this.#state.standalone?.lineage ?? FIRST_LINEAGE + (this.#state.withdrawalCount ?? 0);
  }

  get openStretch(): OpenStretch | undefined {
    return this.#tail.stretch;
  }

  /** 0 if the stream holds no record. */
  get lastTimestamp(): number {
    return this.#tail.timestamp;
  }

  update(changes: Partial<StreamState>): void {
    this.#state = this.#save({ ...this.#state, ...changes });
  }

  writerPosition(clientId: string): WriterPosition | undefined {
    return (
      this.#tail.writers.get(clientId) ??
      this.#recentWriters.get(clientId) ??
      this.#sql.first<WriterPosition>(
        "SELECT last_index AS lastIndex, last_seq AS lastSeq FROM writers WHERE client_id = ?",
        clientId,
      )
    );
  }

  producer(id: string): Producer | undefined {
    return this.#sql.first<Producer>("SELECT * FROM producers WHERE id = ?", id);
  }

  seqOfKey(key: string): number | undefined {
    return this.#sql.first<{ seq: number }>("SELECT seq FROM keys WHERE key = ?", key)?.seq;
  }

  commit(staged: StagedWrites, now: number): void {
    [this.#tail, this.#state] = this.#sql.transaction(() => {
      const tail = this.#insertBlocks(staged, Math.max(now, this.#tail.timestamp));
      for (const [key, seq] of staged.keys) this.#sql.run("INSERT INTO keys VALUES (?, ?, ?)", key, seq, now);
      for (const { id, epoch, seq } of staged.producers?.values() ?? [])
        this.#sql.run("INSERT OR REPLACE INTO producers VALUES (?, ?, ?)", id, epoch, seq);
      let state = this.#state;
      const firstSeq = Math.min(staged.trimBefore ?? 0, tail.nextSeq - 1);
      if (firstSeq > state.firstSeq) state = this.#dropBefore(firstSeq, now);
      if (staged.epoch !== undefined && staged.epoch > state.epoch) state = { ...state, epoch: staged.epoch };
      if (staged.state) state = { ...state, ...staged.state };
      return [tail, state === this.#state ? state : this.#save(state)] as const;
    });
    for (const [clientId, position] of staged.writers) this.#recentWriters.set(clientId, position);
  }

  /** Makes one transaction of several changes. */
  atomically(work: () => void): void {
    const before = [this.#tail, this.#state] as const;
    try {
      this.#sql.transaction(work);
    } catch (error) {
      [this.#tail, this.#state] = before;
      throw error;
    }
  }

  /** Deletes records, none of which may be in the last block. `ranges` ascend. */
  remove(ranges: readonly SeqRange[]): void {
    const freedBytes = ranges.reduce((sum, range) => sum + cutOut(this.#sql, range), 0);
    const { droppedBytes, withdrawalCount = 0 } = this.#state;
    this.update({ droppedBytes: droppedBytes + freedBytes, withdrawalCount: withdrawalCount + 1 });
    this.#sql.run("INSERT INTO withdrawals VALUES (?, ?)", this.lineage, ranges[0]?.first ?? this.nextSeq);
  }

  /** The lowest number of any record that has been withdrawn since the stream had this lineage. */
  firstWithdrawnAfter(lineage: number): number {
    const query = "SELECT min(first_seq) AS seq FROM withdrawals WHERE lineage > ?";
    return this.#sql.first<{ seq: number | null }>(query, lineage)?.seq ?? Infinity;
  }

  /** Drops every record, but keeps the count of them and where each writer had got to. */
  dropRecords(now: number): void {
    this.#state = this.#sql.transaction(() => {
      this.#saveWriters(this.#tail.writers);
      this.#sql.run("DELETE FROM stretches");
      return this.#save(this.#dropBefore(this.nextSeq, now));
    });
    this.#tail = this.#loadTail();
  }

  /** Kept records from `fromSeq` up to `endSeq`: about `maxBytes` with each one's framing, and at least one if any exist. */
  read(fromSeq: number, endSeq: number, maxBytes: number, framingBytes = FRAMING_BYTES): StoredPiece[] {
    let seq = Math.max(fromSeq, this.#state.firstSeq);
    if (seq >= Math.min(endSeq, this.nextSeq)) return [];
    const pieces: StoredPiece[] = [];
    let room = maxBytes;
    for (const whole of this.#blocksFrom(seq, endSeq, maxBytes, framingBytes)) {
      if (whole.firstSeq + whole.count <= seq) continue;
      seq = Math.max(seq, whole.firstSeq);
      if (seq >= endSeq) break;
      const [, rest] = splitPiece(whole, seq - whole.firstSeq);
      const fittingCount = Math.ceil((rest.count * room) / framedSize(rest, framingBytes));
      let [piece] = splitPiece(rest, Math.min(endSeq - seq, fittingCount), room);
      if (piece.count === 0 && pieces.length === 0) [piece] = splitPiece(rest, 1);
      if (piece.count > 0) pieces.push({ ...piece, firstSeq: seq, timestamp: whole.timestamp });
      if (piece.count < rest.count) break;
      seq += piece.count;
      room -= framedSize(piece, framingBytes);
    }
    return pieces;
  }

  /** The pieces of the last block that ends before `seq`. */
  blockBefore(seq: number): StoredPiece[] {
    const { pieces } = this.#tail;
    if (pieces && seq >= this.nextSeq) return pieces;
    const row = this.#sql.first<BlockRow>(
      "SELECT * FROM blocks WHERE last_seq < ? ORDER BY last_seq DESC LIMIT 1",
      seq,
    );
    return row ? piecesOfRow(row) : [];
  }

  /** Whole blocks: the first from `seq` on, and those before `endSeq` that end within about `maxBytes` once framed. */
  #blocksFrom(seq: number, endSeq: number, maxBytes: number, framingBytes: number): StoredPiece[] {
    const { pieces } = this.#tail;
    if (pieces?.[0] && seq >= pieces[0].firstSeq) return pieces;
    const rows = this.#sql.all<BlockRow>(
      `SELECT last_seq, count, timestamp, layout, data FROM blocks
       WHERE last_seq >= ?1 AND last_seq < coalesce((
         SELECT last_seq FROM blocks
         WHERE last_seq > (SELECT min(last_seq) FROM blocks WHERE last_seq >= ?1)
           AND (last_seq - count + 1 >= ?3 OR end_offset + (last_seq - ?1) * ?5 > ?2 + (
             SELECT end_offset - length(data) FROM blocks WHERE last_seq >= ?1 ORDER BY last_seq LIMIT 1))
         ORDER BY last_seq LIMIT 1), ?4)
       ORDER BY last_seq`,
      seq,
      maxBytes,
      Math.min(endSeq, this.nextSeq),
      this.nextSeq,
      framingBytes,
    );
    return rows.flatMap(piecesOfRow);
  }

  #insertBlocks(staged: StagedWrites, timestamp: number): Tail {
    if (staged.count === 0) return this.#tail;
    let { nextSeq, endOffset } = this.#tail;
    const finalSeq = nextSeq + staged.count;
    const writers = new Map([...this.#tail.writers, ...staged.writers]);
    if (writers.size > MAX_WRITERS_ON_BLOCK) {
      this.#saveWriters(writers);
      writers.clear();
    }
    const stretch = extendStretches(this.#sql, this.#tail.stretch, staged.pieces, nextSeq);
    let pieces: StoredPiece[] | undefined;
    for (const block of packBlocks(staged.pieces)) {
      const { count, layout, data } = block;
      nextSeq += count;
      endOffset += data.byteLength;
      const isLast = nextSeq === finalSeq;
      insertBlock(this.#sql, {
        ...block,
        last_seq: nextSeq - 1,
        timestamp,
        end_offset: endOffset,
        writers: isLast && writers.size > 0 ? JSON.stringify([...writers]) : null,
        stretch: isLast && stretch ? JSON.stringify(stretch) : null,
      });
      const isSmall = data.byteLength + (layout?.length ?? 0) <= MAX_CACHED_BLOCK_BYTES;
      pieces = isSmall ? unpackBlock(block, nextSeq - 1, timestamp) : undefined;
    }
    return { nextSeq, endOffset, timestamp, writers, stretch, pieces };
  }

  #dropBefore(firstSeq: number, now: number): StreamState {
    const lastDropped = this.#sql.first<BlockRow>(
      "SELECT end_offset FROM blocks WHERE last_seq < ? ORDER BY last_seq DESC LIMIT 1",
      firstSeq,
    );
    this.#sql.run("DELETE FROM blocks WHERE last_seq < ?", firstSeq);
    this.#sql.run("DELETE FROM keys WHERE seq < ? AND timestamp < ?", firstSeq, now - KEY_GRACE_MS);
    return { ...this.#state, firstSeq, droppedBytes: lastDropped?.end_offset ?? this.#state.droppedBytes };
  }

  #saveWriters(writers: Map<string, WriterPosition>): void {
    this.#sql.run(
      "INSERT OR REPLACE INTO writers SELECT value ->> 0, value ->> 1, value ->> 2 FROM json_each(?)",
      JSON.stringify(
        Array.from(writers, ([clientId, { lastIndex, lastSeq }]) => [clientId, lastIndex, lastSeq]),
      ),
    );
  }

  #save(state: StreamState): StreamState {
    this.#sql.run("INSERT OR REPLACE INTO state VALUES (0, ?)", JSON.stringify(state));
    return state;
  }

  #loadTail(): Tail {
    const row = this.#sql.first<BlockRow>(
      "SELECT last_seq, timestamp, end_offset, writers, stretch FROM blocks ORDER BY last_seq DESC LIMIT 1",
    );
    return {
      nextSeq: row ? row.last_seq + 1 : this.#state.firstSeq,
      endOffset: row?.end_offset ?? this.#state.droppedBytes,
      timestamp: row?.timestamp ?? 0,
      writers: new Map(JSON.parse(row?.writers ?? "[]") as [string, WriterPosition][]),
      stretch: row?.stretch ? (JSON.parse(row.stretch) as OpenStretch) : undefined,
    };
  }
}
