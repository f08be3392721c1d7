import { MAX_DISCARD_IDLE_MS, MAX_DISCARD_MS } from "../../shared/limits.ts";
import type { AppContext } from "./context.ts";

const READ_BYTES = 262_144;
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
