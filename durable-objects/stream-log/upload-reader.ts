import { within } from "../../shared/backoff.ts";
import { Failure } from "../../shared/failure.ts";
import { BODY_TIMEOUT_MS, MAX_RECORD_BYTES, SMALL_BODY_BYTES } from "../../shared/limits.ts";
import { bodyMemory } from "../../shared/memory-budget.ts";
import type { Piece } from "./piece.ts";
import { ValueSplitter } from "./value-splitter.ts";

const SMALLEST_READ_BYTES = 4 * 1024;
const LARGEST_READ_BYTES = 256 * 1024;
/** A chunk this large comes from a writer with more to send, so the next is worth a moment's wait. */
const BULK_CHUNK_BYTES = 16 * 1024;
const GATHER_WAIT_MS = 1;
const MAX_GATHERED_BYTES = 1024 * 1024;
const MAX_GATHERED_CHUNKS = 250;
/**
 * A read gives one HTTP chunk however many are waiting, and the official writer sends one for each value. Only
 * a wait shows such a backlog, so one small chunk in this many waits, and a live writer is rarely delayed.
 */
const CHUNKS_PER_PROBE = 8;
/** A long line takes room for the longest at once, or many uploads could each wait for the others' halves. */
const LONG_LINE_BYTES = MAX_RECORD_BYTES + 2 * LARGEST_READ_BYTES;

/** One request body, read as the values of its complete lines. A last line with no newline is dropped. */
export class UploadReader {
  /** The body ended cleanly, but in the middle of a line. */
  wasTorn = false;
  readonly #reader: ReadableStreamBYOBReader | undefined;
  readonly #memory = bodyMemory.lease();
  #isInLongLine = false;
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

  /** Yields values in groups as they arrive, one group for each commit. Throws after yielding those before a bad line. */
  async *values(): AsyncGenerator<Piece[]> {
    const splitter = new ValueSplitter();
    let gathered: Piece[] = [];
    let gatheredBytes = 0;
    let gatheredChunks = 0;
    let chunksUntilProbe = CHUNKS_PER_PROBE;
    let reading = this.#read(new ArrayBuffer(SMALLEST_READ_BYTES));
    for (let read = await reading; read; read = await reading) {
      if (read instanceof Failure) throw read;
      const chunk = read.slice();
      const { pieces, refusal } = splitter.push(chunk);
      gathered.push(...pieces);
      gatheredBytes += chunk.length;
      if (refusal) {
        yield gathered;
        throw refusal;
      }
      this.#isInLongLine = splitter.pendingBytes > SMALL_BODY_BYTES;
      const lineBytes = this.#isInLongLine ? LONG_LINE_BYTES : 0;
      let buffer = nextBuffer(read);
      if (!this.#memory.resize(gatheredBytes + (lineBytes || 2 * buffer.byteLength))) {
        // Short of memory, an upload goes on in small steps. Only a long line has to wait.
        if (gathered.length > 0) yield gathered;
        [gathered, gatheredBytes, gatheredChunks] = [[], 0, 0];
        if (!this.#memory.resize(lineBytes)) this.#memory.resize(splitter.pendingBytes);
        await this.#memory.waitFor(lineBytes);
        if (!this.#isInLongLine) buffer = new ArrayBuffer(SMALLEST_READ_BYTES);
      }
      const restingBytes = lineBytes || buffer.byteLength;
      reading = this.#read(buffer);
      const hasRoom = gatheredBytes < MAX_GATHERED_BYTES && ++gatheredChunks < MAX_GATHERED_CHUNKS;
      if (hasRoom && (--chunksUntilProbe <= 0 || chunk.length >= BULK_CHUNK_BYTES)) {
        if ((await within(reading, GATHER_WAIT_MS)) instanceof Uint8Array) continue;
        // A backlog that only paused is likely to go on.
        if (gatheredChunks === 1) chunksUntilProbe = CHUNKS_PER_PROBE;
      }
      if (gathered.length > 0) yield gathered;
      [gathered, gatheredBytes, gatheredChunks] = [[], 0, 0];
      this.#memory.resize(restingBytes);
    }
    const refusal = splitter.end();
    if (refusal) throw refusal;
    this.wasTorn = splitter.isMidLine;
  }

  /** Call when the upload is over, since a read may still be waiting. */
  close(): void {
    this.#memory.release();
    this.#giveUp?.(new Failure(408, "The upload was closed"));
  }

  /** Never rejects, since it is not always awaited at once. */
  async #read(buffer: ArrayBuffer): Promise<Uint8Array | Failure | undefined> {
    const reader = this.#reader;
    if (!reader) return undefined;
    try {
      return await new Promise((resolve) => {
        this.#giveUp = resolve;
        this.#startIdleTimer();
        reader.read(new Uint8Array(buffer)).then(
          ({ done, value }) => resolve(done ? undefined : value),
          () => resolve(new Failure(408, "The upload broke off", { code: "upload_interrupted" })),
        );
      });
    } finally {
      this.#giveUp = undefined;
      clearTimeout(this.#idleTimer);
    }
  }

  #startIdleTimer(): void {
    clearTimeout(this.#idleTimer);
    const timeoutMs = Math.min(this.#idleTimeoutMs, this.#isInLongLine ? BODY_TIMEOUT_MS : Infinity);
    this.#idleTimer = setTimeout(() => {
      const message = `The upload sent nothing for ${timeoutMs} ms`;
      this.#giveUp?.(new Failure(408, message, { code: "upload_idle" }));
    }, timeoutMs);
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
