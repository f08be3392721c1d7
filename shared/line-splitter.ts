const NEWLINE = 0x0a;
const DEFAULT_HEAD_BYTES = 1024;

const strictDecoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const lenientDecoder = new TextDecoder("utf-8", { fatal: false, ignoreBOM: true });

/** A line that cannot be returned as text. It keeps its place among the other lines. */
export interface BadLine {
  problem: "oversize" | "invalid-utf8";
  /** The line's first bytes, decoded leniently. */
  head: string;
  sizeBytes: number;
}

/** A line without its `\n`. Blank lines and a `\r` before the `\n` are kept. */
export type Line = string | BadLine;

export interface LineSplitterOptions {
  /** The longest line returned as text, not counting its `\n`. */
  maxLineBytes: number;
  /** How much of a bad line to report. Defaults to 1,024. */
  headBytes?: number;
}

/**
 * Splits bytes into lines, however the network cut them, holding at most one line's worth.
 * It copies what it keeps, so the caller may reuse a chunk's buffer.
 */
export class LineSplitter {
  readonly #maxLineBytes: number;
  readonly #headBytes: number;
  #held: Uint8Array = new Uint8Array(0);
  #pendingBytes = 0;

  constructor({ maxLineBytes, headBytes = DEFAULT_HEAD_BYTES }: LineSplitterOptions) {
    this.#maxLineBytes = maxLineBytes;
    this.#headBytes = Math.min(headBytes, maxLineBytes);
  }

  /** The size so far of the unfinished line, for callers that refuse before it ends. */
  get pendingBytes(): number {
    return this.#pendingBytes;
  }

  /** Returns the lines that this chunk completes. */
  push(chunk: Uint8Array): Line[] {
    const lastNewline = chunk.lastIndexOf(NEWLINE);
    let lines: Line[] = [];
    let start = 0;
    if (lastNewline !== -1 && this.#pendingBytes > 0) {
      start = chunk.indexOf(NEWLINE) + 1;
      this.#hold(chunk.subarray(0, start - 1));
      lines.push(this.#takeHeld());
    }
    if (start <= lastNewline) {
      lines = lines.concat(this.#splitWholeLines(chunk.subarray(start, lastNewline)));
    }
    this.#hold(chunk.subarray(lastNewline + 1));
    return lines;
  }

  /** Returns the last line if no `\n` ended it. */
  end(): Line | undefined {
    return this.#pendingBytes > 0 ? this.#takeHeld() : undefined;
  }

  #splitWholeLines(bytes: Uint8Array): Line[] {
    // Decoding many lines in one call is several times faster than a call for each.
    const text = bytes.length <= this.#maxLineBytes ? decodeStrictly(bytes) : undefined;
    if (text !== undefined) return text.split("\n");

    const lines: Line[] = [];
    for (let start = 0; start <= bytes.length; ) {
      const newline = bytes.indexOf(NEWLINE, start);
      const end = newline === -1 ? bytes.length : newline;
      lines.push(this.#toLine(bytes.subarray(start, end), end - start));
      start = end + 1;
    }
    return lines;
  }

  #hold(bytes: Uint8Array): void {
    const heldBytes = Math.min(this.#pendingBytes, this.#maxLineBytes);
    const kept = bytes.subarray(0, this.#maxLineBytes - heldBytes);
    const neededBytes = heldBytes + kept.length;
    if (neededBytes > this.#held.length) {
      const grown = new Uint8Array(Math.min(neededBytes * 2, this.#maxLineBytes));
      grown.set(this.#held.subarray(0, heldBytes));
      this.#held = grown;
    }
    this.#held.set(kept, heldBytes);
    this.#pendingBytes += bytes.length;
  }

  #takeHeld(): Line {
    const line = this.#toLine(this.#held.subarray(0, this.#pendingBytes), this.#pendingBytes);
    this.#held = new Uint8Array(0);
    this.#pendingBytes = 0;
    return line;
  }

  #toLine(bytes: Uint8Array, sizeBytes: number): Line {
    const isOversize = sizeBytes > this.#maxLineBytes;
    const text = isOversize ? undefined : decodeStrictly(bytes);
    if (text !== undefined) return text;
    const head = lenientDecoder.decode(bytes.subarray(0, this.#headBytes));
    return { problem: isOversize ? "oversize" : "invalid-utf8", head, sizeBytes };
  }
}

function decodeStrictly(bytes: Uint8Array): string | undefined {
  try {
    return strictDecoder.decode(bytes);
  } catch {
    return undefined;
  }
}
