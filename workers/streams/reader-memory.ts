/**
 * What the readers in one isolate may have on the way to them, together. Any of them may stall with all that it
 * was granted, so the room for a grant is set aside first.
 */
import { Failure } from "../../shared/failure.ts";
import {
  ISOLATE_LARGE_RECORD_BYTES,
  ISOLATE_READER_BYTES,
  MAX_READERS_PER_ISOLATE,
} from "../../shared/limits.ts";
import { MemoryBudget } from "../../shared/memory-budget.ts";

/** Every reader has this much, whatever the others hold. */
const OWN_BYTES = 4 * 1024;
/** Room grows with each grant that is used up. Else the first few of a crowd would sit at the tail with it all. */
const FIRST_ROOM_BYTES = 16 * 1024;
const ROOM_GROWTH = 4;
const LARGEST_ROOM_BYTES = 512 * 1024;
/** No reader takes more than this part of what is free, so that early ones leave some for a crowd. */
const SHARE_OF_FREE = 1 / 16;

const places = new MemoryBudget(MAX_READERS_PER_ISOLATE);
const shared = new MemoryBudget(ISOLATE_READER_BYTES);
/** Apart, since readers that wait at the tail keep their share of the other for as long as they wait. */
const forLargeRecords = new MemoryBudget(ISOLATE_LARGE_RECORD_BYTES);

export function isLargeRecordMemoryScarce(): boolean {
  return forLargeRecords.freeBytes < ISOLATE_LARGE_RECORD_BYTES / 2;
}

export class ReaderMemory {
  readonly #place = places.lease();
  readonly #shared = shared.lease();
  readonly #large = forLargeRecords.lease();
  #wantedBytes = FIRST_ROOM_BYTES;

  /** Throws a 503 if the isolate has all the readers that it can hold. */
  constructor() {
    if (this.#place.resize(1)) return;
    throw new Failure(503, `This isolate is serving ${MAX_READERS_PER_ISOLATE} readers; try again shortly`, {
      code: "unavailable",
      headers: { "retry-after": "1" },
    });
  }

  /**
   * The room for an ordinary grant: large for a lone reader catching up, small in a crowd. `writingBytes` are
   * those of the last grant that the runtime may still be writing.
   */
  reserve(writingBytes: number): number {
    this.#large.release();
    const keptBytes = Math.max(writingBytes - OWN_BYTES, 0);
    this.#shared.resize(keptBytes);
    const evenShare = ISOLATE_READER_BYTES / (MAX_READERS_PER_ISOLATE - places.freeBytes);
    const extraBytes = Math.floor(Math.min(this.#wantedBytes, evenShare, shared.freeBytes * SHARE_OF_FREE));
    this.#wantedBytes = Math.min(this.#wantedBytes * ROOM_GROWTH, LARGEST_ROOM_BYTES);
    return OWN_BYTES + (this.#shared.resize(keptBytes + extraBytes) ? extraBytes : 0);
  }

  /** For records that did not fit an ordinary grant. It is held until the next `reserve`. */
  reserveLarge(bytes: number): boolean {
    this.#large.release();
    return this.#large.resize(bytes);
  }

  renew(): void {
    for (const lease of [this.#place, this.#shared, this.#large]) lease.renew();
  }

  release(): void {
    for (const lease of [this.#place, this.#shared, this.#large]) lease.release();
  }
}
