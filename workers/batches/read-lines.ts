import { within } from "../../shared/backoff.ts";
import { Failure } from "../../shared/failure.ts";
import { MAX_BUFFERED_CHARACTERS, MAX_BUFFERED_MS, SMALL_BODY_BYTES } from "../../shared/limits.ts";
import { type Line, LineSplitter } from "../../shared/line-splitter.ts";
import { holdBody, inTime } from "../http/body.ts";
import type { AppContext } from "../http/context.ts";

/** The default reader gives 4 KB at a time. */
const READ_BYTES = 262_144;
const SMALL_READ_BYTES = SMALL_BODY_BYTES / 4;
/** One read, the group of items that is filling, and the one that is being stored. */
const FLOWING_BYTES = READ_BYTES + 2 * MAX_BUFFERED_CHARACTERS;
/** After this long with nothing new, the items so far have been stored. */
const RESTING_MS = 4 * MAX_BUFFERED_MS;

/**
 * A body's lines as they arrive. It takes its share of the isolate's memory in a few large steps, so that many
 * uploads do not each wait for the others' halves, and gives it back while its sender rests.
 */
export async function* readLines(c: AppContext, maxLineBytes: number): AsyncGenerator<Line[]> {
  const { body } = c.req.raw;
  if (!body) return;
  const declaredBytes = Number(c.req.header("content-length") ?? Infinity);
  const splitter = new LineSplitter({ maxLineBytes });
  const reader = body.getReader({ mode: "byob" });
  let heldBytes = 0;
  let bytesSinceRest = 0;
  try {
    for (let buffer = new ArrayBuffer(0); ; ) {
      const isInLongLine = splitter.pendingBytes > SMALL_BODY_BYTES;
      const isFlowing = isInLongLine || bytesSinceRest > SMALL_READ_BYTES;
      const workingBytes = isFlowing
        ? FLOWING_BYTES + (isInLongLine ? maxLineBytes : 0)
        : 2 * SMALL_READ_BYTES;
      const neededBytes = Math.min(workingBytes, declaredBytes);
      if (neededBytes > heldBytes) await holdBody(c, (heldBytes = neededBytes));
      const readBytes = isFlowing ? READ_BYTES : SMALL_READ_BYTES;
      if (buffer.byteLength !== readBytes) buffer = new ArrayBuffer(readBytes);

      const reading = reader.read(new Uint8Array(buffer));
      let read = await (isInLongLine ? inTime(reading, 0) : within(reading, RESTING_MS));
      if (!read) {
        c.get("bodyLease")?.resize((heldBytes = Math.min(heldBytes, readBytes)));
        bytesSinceRest = 0;
        read = await reading;
      }
      if (read.done) break;
      bytesSinceRest += read.value.length;
      yield splitter.push(read.value);
      buffer = read.value.buffer as ArrayBuffer;
    }
  } catch (error) {
    // A read that timed out is still waiting, and a reader cannot be released until it is over.
    if (error instanceof Failure && error.status === 408) await reader.cancel();
    throw error;
  } finally {
    reader.releaseLock();
  }
  const last = splitter.end();
  if (last !== undefined) yield [last];
}
