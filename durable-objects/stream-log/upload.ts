import { Failure } from "../../shared/failure.ts";
import { MAX_MEASURED_LINE_BYTES, MAX_RECORD_BYTES } from "../../shared/limits.ts";
import { type BadLine, LineSplitter } from "../../shared/line-splitter.ts";
import { isJson, recordTooLarge, VALUE_OVERHEAD_BYTES } from "../../shared/stream-record.ts";

const SMALLEST_READ_BYTES = 4 * 1024;
const LARGEST_READ_BYTES = 512 * 1024;

/** The JSON that a line stands for. A line that is not JSON is kept as a string. */
function valueOfLine(line: string): string {
  if (!isJson(line)) return JSON.stringify(line.endsWith("\r") ? line.slice(0, -1) : line);
  // In JSON a carriage return can only be spacing, but in SSE it would end the line.
  return line.includes("\r") ? line.replaceAll("\r", "") : line;
}

function refusalOf({ problem, sizeBytes }: BadLine): Failure {
  if (problem === "oversize") return recordTooLarge(sizeBytes + VALUE_OVERHEAD_BYTES);
  return new Failure(400, "A line is not valid UTF-8", { code: "invalid_request" });
}

/** One request body, read as the values of its complete lines. A last line with no newline is dropped. */
export class Upload {
  readonly #reader: ReadableStreamBYOBReader | undefined;
  #idleTimeoutMs: number;
  #idleTimer: ReturnType<typeof setTimeout> | null = null;
  #giveUp: ((failure: Failure) => void) | undefined;

  constructor(body: ReadableStream | null, idleTimeoutMs: number) {
    // The default reader gives 4 KB at a time, which would mean a commit for every 4 KB.
    this.#reader = body?.getReader({ mode: "byob" });
    this.#idleTimeoutMs = idleTimeoutMs;
  }

  /** Applies from now, to a read that is already waiting too. */
  setIdleTimeout(ms: number): void {
    this.#idleTimeoutMs = ms;
    if (this.#giveUp) this.#startIdleTimer();
  }

  /** Yields the values that have arrived so far, again and again. Throws after those before a bad line. */
  async *values(): AsyncGenerator<string[]> {
    const splitter = new LineSplitter({ maxLineBytes: MAX_RECORD_BYTES });
    let buffer = new ArrayBuffer(SMALLEST_READ_BYTES);
    for (let chunk = await this.#read(buffer); chunk; chunk = await this.#read(buffer)) {
      const values: string[] = [];
      for (const line of splitter.push(chunk)) {
        if (typeof line !== "string") {
          yield values;
          throw refusalOf(line);
        }
        values.push(valueOfLine(line));
      }
      if (values.length > 0) yield values;
      if (splitter.pendingBytes > MAX_MEASURED_LINE_BYTES) {
        throw recordTooLarge(splitter.pendingBytes, { atLeast: true });
      }
      buffer = nextBuffer(chunk);
    }
    if (splitter.pendingBytes > MAX_RECORD_BYTES)
      throw recordTooLarge(splitter.pendingBytes, { atLeast: true });
  }

  async #read(buffer: ArrayBuffer): Promise<Uint8Array | undefined> {
    const reader = this.#reader;
    if (!reader) return undefined;
    try {
      return await new Promise((resolve, reject) => {
        this.#giveUp = reject;
        this.#startIdleTimer();
        reader.read(new Uint8Array(buffer)).then(
          ({ done, value }) => resolve(done ? undefined : value),
          () => reject(new Failure(408, "The upload broke off", { code: "upload_interrupted" })),
        );
      });
    } finally {
      this.#giveUp = undefined;
      clearTimeout(this.#idleTimer);
    }
  }

  #startIdleTimer(): void {
    clearTimeout(this.#idleTimer);
    this.#idleTimer = setTimeout(() => {
      const message = `The upload sent nothing for ${this.#idleTimeoutMs} ms`;
      this.#giveUp?.(new Failure(408, message, { code: "upload_idle" }));
    }, this.#idleTimeoutMs);
  }
}

/** A fast writer gets a large buffer, and the many slow ones keep small ones. */
function nextBuffer(chunk: Uint8Array): ArrayBuffer {
  const size = chunk.buffer.byteLength;
  if (chunk.length === size && size < LARGEST_READ_BYTES) {
    return new ArrayBuffer(Math.min(size * 8, LARGEST_READ_BYTES));
  }
  if (chunk.length < SMALLEST_READ_BYTES && size > SMALLEST_READ_BYTES) return new ArrayBuffer(size / 2);
  return chunk.buffer as ArrayBuffer;
}
