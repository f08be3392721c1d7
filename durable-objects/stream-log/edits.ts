/**
 * Applies a run's edit (see `shared/withdrawal.ts`) in one transaction. Withdrawn records are deleted, so no read
 * has to skip them and their bytes are free. Their numbers stay unused, and a notice at the tail names them.
 */
import type { AttemptRef } from "../../shared/runner-protocol.ts";
import { type SeqRange, type StreamEdit, withdrawalNotice } from "../../shared/withdrawal.ts";
import type { Sql } from "../support/sql.ts";
import { type Piece, recordPiece } from "./piece.ts";
import { deleteStretch, type Stretch, savedStretches } from "./stretches.ts";
import type { StreamStore } from "./store.ts";

const RANGES_PER_NOTICE = 1000;
/** What a move holds in memory at once. */
const COPY_BYTES = 1024 * 1024;

const bySeq = (one: Stretch, other: Stretch): number => one.first - other.first;

function mergedRanges(stretches: Stretch[]): SeqRange[] {
  const ranges: SeqRange[] = [];
  for (const { first, last } of stretches.toSorted(bySeq)) {
    const previous = ranges.at(-1);
    if (previous?.last === first - 1) previous.last = last;
    else ranges.push({ first, last });
  }
  return ranges;
}

export class Edits {
  readonly #sql: Sql;
  readonly #store: StreamStore;

  constructor(sql: Sql, store: StreamStore) {
    this.#sql = sql;
    this.#store = store;
  }

  /** Nothing may be staged. A repeat of an edit, known by its key, changes nothing. */
  apply(writer: AttemptRef, edit: StreamEdit, key: string, now: number): void {
    const store = this.#store;
    if (store.seqOfKey(key) !== undefined) return;
    const stretches = this.#stretchesNamedBy(writer, edit);
    if (stretches.length === 0) return;
    const ranges = mergedRanges(stretches);
    const notices: Piece[] = [];
    for (let start = 0; start < ranges.length; start += RANGES_PER_NOTICE) {
      notices.push(recordPiece(withdrawalNotice(ranges.slice(start, start + RANGES_PER_NOTICE))));
    }
    store.atomically(() => {
      // The notices close the open stretch, and keep the last block out of what is removed.
      this.#append(notices, now, new Map([[key, store.nextSeq]]));
      for (const stretch of stretches) deleteStretch(this.#sql, stretch);
      if (edit.type === "move") this.#copyToTail(stretches, now);
      store.remove(ranges);
    });
  }

  /** For a move, in the order that they are to have. */
  #stretchesNamedBy({ runId, attempt }: AttemptRef, edit: StreamEdit): Stretch[] {
    if (edit.type === "withdraw") return this.#stretchesOf(runId, edit.scopes);
    if (edit.type === "withdraw-earlier") {
      const kept = new Set(edit.keptScopes);
      return this.#stretchesOf(runId).filter(
        (stretch) => stretch.attempt < attempt && !kept.has(stretch.scope),
      );
    }
    const groupOf = new Map(edit.groups.flatMap((scopes, index) => scopes.map((scope) => [scope, index])));
    const placeOf = (stretch: Stretch): number => groupOf.get(stretch.scope) ?? 0;
    const stretches = this.#stretchesOf(runId, [...groupOf.keys()]);
    return stretches.toSorted((one, other) => placeOf(one) - placeOf(other) || bySeq(one, other));
  }

  #stretchesOf(runId: string, scopes?: string[]): Stretch[] {
    const stretches = savedStretches(this.#sql, runId, scopes);
    const { openStretch, nextSeq } = this.#store;
    if (openStretch?.runId === runId && (scopes?.includes(openStretch.scope) ?? true)) {
      stretches.push({ ...openStretch, last: nextSeq - 1 });
    }
    return stretches;
  }

  #copyToTail(stretches: Stretch[], now: number): void {
    let copies: Piece[] = [];
    let copiedBytes = 0;
    for (const stretch of stretches) {
      for (let seq = stretch.first; seq <= stretch.last; ) {
        const pieces = this.#store.read(seq, stretch.last + 1, COPY_BYTES);
        if (pieces.length === 0) throw new Error("A stretch names records that the stream does not hold");
        for (const { bytes, count, headers, firstSeq } of pieces) {
          // A view would keep its whole block in memory.
          copies.push({ bytes: bytes.slice(), count, headers, owner: stretch });
          copiedBytes += bytes.length;
          seq = firstSeq + count;
        }
        if (copiedBytes < COPY_BYTES) continue;
        this.#append(copies, now);
        [copies, copiedBytes] = [[], 0];
      }
    }
    this.#append(copies, now);
  }

  #append(pieces: Piece[], now: number, keys = new Map<string, number>()): void {
    const count = pieces.reduce((sum, piece) => sum + piece.count, 0);
    this.#store.commit({ pieces, count, writers: new Map(), keys }, now);
  }
}
