import type { z } from "zod";
import { within } from "../../shared/backoff.ts";
import { SECOND } from "../../shared/durations.ts";
import { Failure, tooLarge } from "../../shared/failure.ts";
import {
  BODY_TIMEOUT_MS,
  MAX_DISCARD_IDLE_MS,
  MAX_DISCARD_MS,
  MAX_JSON_BODY_BYTES,
  SLOWEST_BODY_BYTES_PER_SECOND,
  SMALL_BODY_BYTES,
} from "../../shared/limits.ts";
import { bodyMemory, smallBodyMemory } from "../../shared/memory-budget.ts";
import { parseWith } from "../../shared/schemas.ts";
import type { AppContext } from "./context.ts";

const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: false });

/** For routes that read a body as it arrives, and would take compressed bytes for lines. */
export function requireUncompressed(c: AppContext, what: string): void {
  if ((c.req.header("content-encoding") ?? "identity") === "identity") return;
  throw new Failure(415, `Send ${what} without a Content-Encoding`, { code: "unsupported" });
}

/** Makes room for a body of this size in the isolate, until its request has been answered. */
export async function holdBody(c: AppContext, bytes: number): Promise<void> {
  c.get("bodyLease")?.release();
  const lease = (bytes <= SMALL_BODY_BYTES ? smallBodyMemory : bodyMemory).lease();
  c.set("bodyLease", lease);
  await lease.waitFor(bytes);
}

/** A sender that stalls must not keep its room from others for ever. */
export async function inTime<T>(reading: Promise<T>, bytes: number): Promise<T> {
  const allowedMs = BODY_TIMEOUT_MS + Math.ceil((bytes / SLOWEST_BODY_BYTES_PER_SECOND) * SECOND);
  const read = await within(reading, allowedMs);
  if (read !== undefined) return read;
  throw new Failure(408, `The request body did not arrive within ${allowedMs} ms`, { code: "upload_idle" });
}

/** The whole body. One over the limit is refused as soon as that shows, without reading the rest. */
export async function readBytes(c: AppContext, limitBytes: number): Promise<Uint8Array> {
  const request = c.req.raw;
  const declared = request.headers.get("content-length");
  if (declared === null) return inTime(readUndeclared(c, limitBytes), limitBytes);
  const size = Number(declared);
  if (size > limitBytes) throw tooLarge("The request body", limitBytes, size);
  await holdBody(c, size);
  return new Uint8Array(await inTime(request.arrayBuffer(), size));
}

async function readUndeclared(c: AppContext, limitBytes: number): Promise<Uint8Array> {
  // Parts are copied as they come, since each pins a buffer of kilobytes however short it is.
  let bytes = new Uint8Array(0);
  let size = 0;
  const body = c.req.raw.body as ReadableStream<Uint8Array> | null;
  for await (const part of body?.values({ preventCancel: true }) ?? []) {
    const end = size + part.length;
    if (end > limitBytes) throw tooLarge("The request body", limitBytes);
    if (end > bytes.length) {
      const grownSize = Math.min(2 * end, limitBytes);
      // A large one takes room for its limit at once, or many could each wait for the others' halves.
      if (bytes.length <= SMALL_BODY_BYTES)
        await holdBody(c, grownSize > SMALL_BODY_BYTES ? limitBytes : grownSize);
      const grown = new Uint8Array(grownSize);
      grown.set(bytes);
      bytes = grown;
    }
    bytes.set(part, size);
    size = end;
  }
  return bytes.subarray(0, size);
}

export async function readText(c: AppContext, limitBytes: number): Promise<string> {
  const bytes = await readBytes(c, limitBytes);
  try {
    return decoder.decode(bytes);
  } catch {
    throw new Failure(400, "The request body is not valid UTF-8", { code: "invalid_request" });
  }
}

/** Ignores the content type, since the official CLI labels its JSON `text/plain`. No body reads as `{}`. */
export async function readJson<T>(
  c: AppContext,
  schema: z.ZodType<T>,
  limitBytes: number = MAX_JSON_BODY_BYTES,
): Promise<T> {
  const text = await readText(c, limitBytes);
  let value: unknown;
  try {
    value = text === "" ? {} : JSON.parse(text);
  } catch {
    throw new Failure(400, "The request body is not valid JSON", { code: "invalid_request" });
  }
  return parseWith(schema, value);
}

const READ_BYTES = 65_536;
/** A smaller body fits the socket's buffers, so its sender is done before any answer. */
const SMALLEST_DISCARDED_BYTES = 16_384;

/**
 * Reads and drops what is left of the body, for a short while. Node's fetch reports a broken pipe instead
 * of an answer that comes while it is still sending, and the client would then send it all again.
 */
export async function discardRest(body: ReadableStream | null): Promise<void> {
  if (!body || body.locked) return;
  const reader = body.getReader({ mode: "byob" });
  const stopAt = Date.now() + MAX_DISCARD_MS;
  for (let buffer = new ArrayBuffer(READ_BYTES); Date.now() < stopAt; ) {
    const idle = setTimeout(() => void reader.cancel().catch(() => {}), MAX_DISCARD_IDLE_MS);
    const next = await reader.read(new Uint8Array(buffer)).catch(() => undefined);
    clearTimeout(idle);
    if (!next || next.done) return;
    buffer = next.value.buffer as ArrayBuffer;
  }
}

/** A body without a length is left alone, since it may never end. */
export async function discardUnreadBody({ req: { raw: request } }: AppContext): Promise<void> {
  const isLarge = Number(request.headers.get("content-length")) >= SMALLEST_DISCARDED_BYTES;
  if (isLarge && !request.bodyUsed) await discardRest(request.body);
}
