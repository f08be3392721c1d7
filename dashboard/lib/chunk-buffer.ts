import { isInRanges, type SeqRange } from "../../shared/withdrawal.ts";
import { TextBlocks, textOfChunk } from "./text-blocks.ts";

export interface Chunk {
  /** Its position in the stream, from 0. */
  number: number;
  /** NaN in a standalone stream, whose protocol gives no times. */
  timeMs: number;
  value: unknown;
  /** The length of its stored form. */
  characters: number;
}

export interface BufferLimits {
  chunks: number;
  characters: number;
}

/** Trimming to a little under the limits means copying the list rarely, not on every append. */
const TRIM_TO = 0.9;

/** The newest chunks of a stream that fit the limits, and the text that they spell. */
export class ChunkBuffer {
  chunks: Chunk[] = [];
  text: TextBlocks;
  dropped = 0;
  #characters = 0;
  readonly #limits: BufferLimits;

  constructor(limits: BufferLimits) {
    this.#limits = limits;
    this.text = new TextBlocks(limits.characters);
  }

  append(chunks: Chunk[]): void {
    for (const chunk of chunks) {
      this.chunks.push(chunk);
      this.#characters += chunk.characters;
    }
    this.text.append(chunks.map((chunk) => textOfChunk(chunk.value)).join(""));
    if (!this.#exceeds(this.chunks.length, 1)) return;
    let excess = 0;
    while (this.#exceeds(this.chunks.length - excess, TRIM_TO)) {
      this.#characters -= this.chunks[excess++]?.characters ?? 0;
    }
    this.chunks.splice(0, excess);
    this.dropped += excess;
  }

  /** Spells the text again from the chunks that stay. `givenCount` of those withdrawn were ever appended. */
  withdraw(ranges: SeqRange[], givenCount: number): void {
    const kept = this.chunks.filter(({ number }) => !isInRanges(ranges, number));
    this.dropped -= givenCount - (this.chunks.length - kept.length);
    this.chunks = [];
    this.#characters = 0;
    this.text = new TextBlocks(this.#limits.characters);
    this.append(kept);
  }

  #exceeds(count: number, share: number): boolean {
    return count > this.#limits.chunks * share || this.#characters > this.#limits.characters * share;
  }
}
