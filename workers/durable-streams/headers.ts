/** The protocol's headers, read and written. */
import { z } from "zod";
import type { Description, Expiry, ForkPoint, Producer } from "../../durable-objects/stream-log/client.ts";
import { unsupported } from "../../shared/failure.ts";
import { MAX_NAME_LENGTH } from "../../shared/limits.ts";
import { Name, parseWith } from "../../shared/schemas.ts";
import { formatOffset, type Offset, parseOffset } from "../../shared/stream-offset.ts";
import type { AppContext } from "../http/context.ts";
import { invalid } from "../streams/read-request.ts";

export const STREAM_PATH = "/v1/stream/";

const WHOLE_NUMBER = /^(0|[1-9]\d{0,15})$/;
const CONTENT_TYPE = /^[\w!#$&^.+-]+\/[\w!#$&^.+-]+ *(;[ -~]*)?$/;
const Timestamp = z.iso.datetime({ offset: true });

export function parseStreamName(text: string | undefined): string {
  const name = parseWith(Name, text, "stream name");
  if (name.includes("*")) throw invalid("A stream's name may not contain *, which marks a prefix in a scope");
  if (name.startsWith("__ds/")) throw unsupported("Durable Streams subscriptions");
  return name;
}

function shortText(c: AppContext, header: string): string | undefined {
  const text = c.req.header(header);
  if (text === undefined || (text !== "" && text.length <= MAX_NAME_LENGTH)) return text;
  throw invalid(`${header} must be 1 to ${MAX_NAME_LENGTH} characters`);
}

function wholeNumber(c: AppContext, header: string): number | undefined {
  const text = c.req.header(header);
  if (text === undefined) return undefined;
  if (WHOLE_NUMBER.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
  throw invalid(`${header} must be a whole number, with no sign or leading zero`);
}

export function requireOffset(text: string, what: string): Offset {
  const offset = parseOffset(text);
  if (!offset) throw invalid(`${what} must be an offset that the stream gave`);
  return offset;
}

export function contentTypeOf(c: AppContext): string | undefined {
  if (!c.req.header("content-type")) return undefined;
  const contentType = shortText(c, "Content-Type") ?? "";
  if (!CONTENT_TYPE.test(contentType)) throw invalid("Content-Type must be a media type, such as text/plain");
  return contentType;
}

export function closesStream(c: AppContext): boolean {
  return c.req.header("stream-closed")?.toLowerCase() === "true";
}

export function writerSeqOf(c: AppContext): string | undefined {
  return shortText(c, "Stream-Seq");
}

export function expiryOf(c: AppContext): Expiry {
  const ttlSeconds = wholeNumber(c, "Stream-TTL");
  const deadline = c.req.header("stream-expires-at");
  if (deadline === undefined) return { ttlSeconds };
  if (ttlSeconds !== undefined) throw invalid("Send Stream-TTL or Stream-Expires-At, not both");
  return { expiresAt: Date.parse(parseWith(Timestamp, deadline, "Stream-Expires-At")) };
}

export function producerOf(c: AppContext): Producer | undefined {
  const id = shortText(c, "Producer-Id");
  const epoch = wholeNumber(c, "Producer-Epoch");
  const seq = wholeNumber(c, "Producer-Seq");
  if (id !== undefined && epoch !== undefined && seq !== undefined) return { id, epoch, seq };
  if ((id ?? epoch ?? seq) === undefined) return undefined;
  throw invalid("Send Producer-Id, Producer-Epoch and Producer-Seq together");
}

function sourceNameOf(path: string): string {
  const refusal = invalid(`Stream-Forked-From must be a URL-encoded path that starts with ${STREAM_PATH}`);
  if (!path.startsWith(STREAM_PATH)) throw refusal;
  try {
    return decodeURIComponent(path.slice(STREAM_PATH.length));
  } catch {
    throw refusal;
  }
}

export function forkOf(c: AppContext): ForkPoint | undefined {
  const path = c.req.header("stream-forked-from");
  const offset = c.req.header("stream-fork-offset");
  const subOffset = wholeNumber(c, "Stream-Fork-Sub-Offset");
  if (path === undefined) {
    if ((offset ?? subOffset) === undefined) return undefined;
    throw invalid("A fork's offset needs Stream-Forked-From");
  }
  const fork = { source: parseStreamName(sourceNameOf(path)), subOffset: subOffset ?? 0 };
  if (offset === "-1") return { ...fork, offset: { seq: 0, lineage: 0 } };
  if (offset !== undefined) return { ...fork, offset: requireOffset(offset, "Stream-Fork-Offset") };
  if (subOffset) throw invalid("Stream-Fork-Sub-Offset needs Stream-Fork-Offset");
  return fork;
}

export function positionHeaders(next: Offset, isClosed: boolean): Record<string, string> {
  return { "stream-next-offset": formatOffset(next), ...(isClosed && { "stream-closed": "true" }) };
}

export function descriptionHeaders(stream: Description): Record<string, string> {
  const { contentType, nextSeq, lineage, isClosed, ttlSeconds, expiresAt } = stream;
  return {
    "content-type": contentType,
    "cache-control": "no-store",
    ...positionHeaders({ seq: nextSeq, lineage }, isClosed),
    ...(ttlSeconds !== undefined && { "stream-ttl": String(ttlSeconds) }),
    ...(expiresAt !== undefined && { "stream-expires-at": new Date(expiresAt).toISOString() }),
  };
}
