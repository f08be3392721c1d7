import { NEWLINE } from "./piece.ts";

/** Short text that is written often, packed into 32-bit words so that it is copied four bytes at a time. */
export interface Fragment {
  words: Int32Array;
  length: number;
}

const encoder = new TextEncoder();
const DIGITS = encoder.encode("0123456789abcdefghijklmnopqrstuvwxyz");
const GROWTH_BYTES = 64 * 1024;
const BACKSLASH = 0x5c;
const TAB = 0x09;
const LETTER_T = 0x74;

export function fragmentOf(text: string): Fragment {
  const bytes = encoder.encode(text);
  const padded = new Uint8Array(Math.ceil(bytes.length / 4) * 4);
  padded.set(bytes);
  const view = new DataView(padded.buffer);
  const words = Int32Array.from({ length: padded.length / 4 }, (_, index) => view.getInt32(index * 4, true));
  return { words, length: bytes.length };
}

/** How many of a word's bytes come before its first quote, backslash or control character. */
function plainBytesOf(word: number): number {
  // Subtracting from every byte at once sets the top bit of the first that was smaller.
  const quotes = word ^ 0x22222222;
  const backslashes = word ^ 0x5c5c5c5c;
  const marks =
    (((quotes - 0x01010101) & ~quotes) |
      ((backslashes - 0x01010101) & ~backslashes) |
      ((word - 0x20202020) & ~word)) &
    0x80808080;
  return marks === 0 ? 4 : (31 - Math.clz32(marks & -marks)) >> 3;
}

/** Builds text as UTF-8, four bytes at a time and with no garbage. Call `reserve` before writing. */
export class ByteWriter {
  length = 0;
  #bytes = new Uint8Array(0);
  #view = new DataView(this.#bytes.buffer);

  /** Valid until the next write. */
  get written(): Uint8Array {
    return this.#bytes.subarray(0, this.length);
  }

  reserve(moreBytes: number): void {
    // A write may run up to a word past its end.
    if (this.length + moreBytes + 4 <= this.#bytes.length) return;
    const grown = new Uint8Array(this.length + moreBytes + GROWTH_BYTES);
    grown.set(this.written);
    this.#bytes = grown;
    this.#view = new DataView(grown.buffer);
  }

  bytes(bytes: Uint8Array): void {
    this.#bytes.set(bytes, this.length);
    this.length += bytes.length;
  }

  fragment({ words, length }: Fragment): void {
    const view = this.#view;
    const start = this.length;
    for (let index = 0; index < words.length; index++)
      view.setInt32(start + index * 4, words[index] as number, true);
    this.length = start + length;
  }

  digits(value: number, radix: number, width: number): void {
    const target = this.#bytes;
    const start = this.length;
    for (let index = width - 1, rest = value; index >= 0; index--) {
      const higher = rest < 2 ** 31 ? (rest / radix) | 0 : Math.floor(rest / radix);
      target[start + index] = DIGITS[rest - higher * radix] as number;
      rest = higher;
    }
    this.length = start + width;
  }

  decimal(value: number): void {
    let width = 1;
    for (let bound = 10; value >= bound; bound *= 10) width++;
    this.digits(value, 10, width);
  }

  /**
   * Writes the line of JSON at `start` as the inside of a JSON string, and returns where the next line starts.
   * Only quotes, backslashes and tabs need escaping, since such a line has no other control character.
   */
  escapedLine(source: DataView, start: number): number {
    const view = this.#view;
    const lastWordAt = source.byteLength - 4;
    let end = this.length;
    for (let at = start; ; ) {
      if (at <= lastWordAt) {
        const word = source.getInt32(at, true);
        const plain = plainBytesOf(word);
        view.setInt32(end, word, true);
        at += plain;
        end += plain;
        if (plain === 4) continue;
      }
      const byte = source.getUint8(at++);
      if (byte === NEWLINE) {
        this.length = end;
        return at;
      }
      if (byte === 0x22 || byte === BACKSLASH || byte === TAB) view.setUint8(end++, BACKSLASH);
      view.setUint8(end++, byte === TAB ? LETTER_T : byte);
    }
  }
}
