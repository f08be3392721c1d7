import { isInRanges, type SeqRange } from "../../shared/withdrawal.ts";

/** Chunks that have been taken out of a stream, because the code that wrote them is running again. */
export interface Withdrawal {
  /** Their indexes in the stream. These may include chunks from before the start of this read. */
  ranges: SeqRange[];
  /** Their places, from 0, among the chunks that this read has given and that were not withdrawn before. */
  positions: number[];
  /** Removes them from an array that holds exactly those chunks, in order. */
  removeFrom: (chunks: unknown[]) => void;
}

/** Remembers which chunks a reader has been given, to say which of them a notice takes away. */
export class GivenChunks {
  readonly #startSeq: number;
  /** As ranges, so that a read of any length holds little. */
  #given: SeqRange[] = [];

  /** A reader that starts from a cursor may hold the chunks before `startSeq` too. */
  constructor(startSeq = 0) {
    this.#startSeq = startSeq;
  }

  add(seq: number): void {
    const range = this.#given.at(-1);
    if (range?.last === seq - 1) range.last = seq;
    else this.#given.push({ first: seq, last: seq });
  }

  /** Undefined if the reader cannot hold any of these chunks. */
  withdraw(ranges: SeqRange[]): Withdrawal | undefined {
    const positions: number[] = [];
    const given = this.#given;
    const firstSeq = ranges[0]?.first ?? Infinity;
    this.#given = [];
    let position = 0;
    for (const { first, last } of given) {
      // Most notices concern the newest chunks, so the older ones are passed over whole.
      const untouched = Math.max(Math.min(last + 1, firstSeq) - first, 0);
      if (untouched > 0) this.#given.push({ first, last: first + untouched - 1 });
      position += untouched;
      for (let seq = first + untouched; seq <= last; seq++, position++) {
        if (isInRanges(ranges, seq)) positions.push(position);
        else this.add(seq);
      }
    }
    if (positions.length === 0 && firstSeq >= this.#startSeq) return undefined;
    return { ranges, positions, removeFrom: (chunks) => removePositions(chunks, positions) };
  }
}

function removePositions(chunks: unknown[], positions: number[]): void {
  let removed = 0;
  for (let index = positions[0] ?? chunks.length; index < chunks.length; index++) {
    if (index === positions[removed]) removed++;
    else chunks[index - removed] = chunks[index];
  }
  chunks.length -= removed;
}
