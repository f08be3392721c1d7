import { Failure } from "../../shared/failure.ts";
import { MAX_MEASURED_LINE_BYTES, MAX_RECORD_BYTES } from "../../shared/limits.ts";
import { type Line, LineSplitter } from "../../shared/line-splitter.ts";
import { isJson, recordTooLarge, VALUE_OVERHEAD_BYTES } from "../../shared/stream-record.ts";
import { utf8Length } from "../../shared/text.ts";
import { MAX_BLOCK_BYTES, MAX_BLOCK_RECORDS } from "./block.ts";
import { skipJsonLine } from "./json-scanner.ts";
import { NEWLINE, type Piece, valuesPiece } from "./piece.ts";

/** Rules out most plain text before `JSON.parse`, which is slow to fail. */
const MAY_BE_JSON = /^\s*([[{"\d-]|true|false|null)/;
const BYTE_ORDER_MARK = "\uFEFF";

/** The JSON that a line stands for, or why it is refused. A line that is not JSON is kept as a string. */
function valueOfLine(line: Line): string | Failure {
  if (typeof line !== "string") {
    if (line.problem === "oversize") return recordTooLarge(line.sizeBytes + VALUE_OVERHEAD_BYTES);
    return new Failure(400, "A line is not valid UTF-8", { code: "invalid_request" });
  }
  // In JSON a carriage return can only be spacing, but in SSE it would end the line.
  const json =
    MAY_BE_JSON.test(line) && isJson(line)
      ? line.replaceAll("\r", "")
      : JSON.stringify(line.replace(/\r$/, ""));
  const sizeBytes = utf8Length(json) + VALUE_OVERHEAD_BYTES;
  return sizeBytes > MAX_RECORD_BYTES ? recordTooLarge(sizeBytes) : json;
}

export interface Values {
  pieces: Piece[];
  /** Set if a line after these is refused, which ends the upload. */
  refusal?: Failure;
}

/** Turns an upload's chunks into values: one for each complete line, however the network cut it. */
export class ValueSplitter {
  readonly #lines = new LineSplitter({ maxLineBytes: MAX_RECORD_BYTES });
  #isAtFirstLine = true;

  get isMidLine(): boolean {
    return this.#lines.pendingBytes > 0;
  }

  get pendingBytes(): number {
    return this.#lines.pendingBytes;
  }

  push(chunk: Uint8Array): Values {
    const pieces: Piece[] = [];
    let start = 0;
    if (this.isMidLine) {
      start = chunk.indexOf(NEWLINE) + 1 || chunk.length;
      const refusal = this.#parse(chunk.subarray(0, start), pieces);
      if (refusal) return { pieces, refusal };
    }
    start = scan(chunk, start, pieces);
    this.#isAtFirstLine &&= pieces.length === 0;
    return { pieces, refusal: start < chunk.length ? this.#parse(chunk.subarray(start), pieces) : undefined };
  }

  /** A last line with no newline is torn, and dropped, but one that could never have been stored is refused. */
  end(): Failure | undefined {
    return this.#refusalPast(MAX_RECORD_BYTES);
  }

  /** The slow path, which takes any bytes. */
  #parse(bytes: Uint8Array, pieces: Piece[]): Failure | undefined {
    const values: string[] = [];
    let refusal: Failure | undefined;
    for (const line of this.#lines.push(bytes)) {
      const isMarked = this.#isAtFirstLine && typeof line === "string" && line.startsWith(BYTE_ORDER_MARK);
      this.#isAtFirstLine = false;
      const value = valueOfLine(isMarked ? line.slice(1) : line);
      if (typeof value !== "string") {
        refusal = value;
        break;
      }
      values.push(value);
    }
    if (values.length > 0) pieces.push(valuesPiece(values));
    return refusal ?? this.#refusalPast(MAX_MEASURED_LINE_BYTES);
  }

  #refusalPast(limitBytes: number): Failure | undefined {
    const { pendingBytes } = this.#lines;
    return pendingBytes > limitBytes ? recordTooLarge(pendingBytes, { atLeast: true }) : undefined;
  }
}

/** The fast path: adds the ordinary JSON lines from `start`, a block's worth a piece, and returns their end. */
function scan(chunk: Uint8Array, start: number, pieces: Piece[]): number {
  const linesEnd = chunk.lastIndexOf(NEWLINE) + 1;
  for (let pieceStart = start; ; ) {
    let end = pieceStart;
    let count = 0;
    for (; end < linesEnd && count < MAX_BLOCK_RECORDS; count++) {
      const next = skipJsonLine(chunk, end);
      if (next === -1 || next - pieceStart > MAX_BLOCK_BYTES) break;
      end = next;
    }
    if (count === 0) return end;
    pieces.push({ bytes: chunk.subarray(pieceStart, end), count });
    pieceStart = end;
  }
}
