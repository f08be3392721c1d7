import { Failure } from "./failure.ts";
import { MAX_RECORD_BYTES } from "./limits.ts";
import { utf8Length } from "./text.ts";

export const CLIENT_ID_HEADER = "x-client-id";
export const RESUME_FROM_HEADER = "x-resume-from-chunk";
export const LAST_CHUNK_HEADER = "x-last-chunk-index";
/** The sequence number that the writer's last stored chunk was given. */
export const LAST_SEQ_HEADER = "x-last-chunk-seq";
/** The sequence number at which a read starts, so that one from `latest` can resume without a gap. */
export const START_SEQ_HEADER = "x-stream-start-seq";

export type RecordHeaders = [name: string, value: string][];

export interface RecordContent {
  /** The envelope, `{"data":…,"id":…}`, as text. Empty in a control record. */
  body: string;
  headers?: RecordHeaders;
}

export interface StreamRecord extends RecordContent {
  seq: number;
  /** When it was stored, in milliseconds since the epoch. */
  timestamp: number;
}

/** Wraps a value's JSON. */
export function envelopeOf(json: string, id: string): string {
  return `{"data":${json},"id":${JSON.stringify(id)}}`;
}

/** The envelope of a value that came without an id. Its size does not depend on `seq`. */
export function derivedEnvelope(json: string, seq: number): string {
  return `{"data":${json},"id":"~${seq.toString(36).padStart(6, "0")}"}`;
}

const RECORD_OVERHEAD_BYTES = 8;
const HEADER_OVERHEAD_BYTES = 2;

/** What the record cap counts beyond the JSON of a value that came without an id. */
export const VALUE_OVERHEAD_BYTES = RECORD_OVERHEAD_BYTES + derivedEnvelope("", 0).length;

/** The size that the record cap applies to. */
export function meteredBytes({ body, headers = [] }: RecordContent): number {
  return headers.reduce(
    (sum, [name, value]) => sum + HEADER_OVERHEAD_BYTES + utf8Length(name) + utf8Length(value),
    RECORD_OVERHEAD_BYTES + utf8Length(body),
  );
}

export function recordTooLarge(sizeBytes: number, { atLeast = false } = {}): Failure {
  const size = `${atLeast ? "at least " : ""}${sizeBytes} bytes`;
  return new Failure(413, `The record is ${size} as stored, over the limit of ${MAX_RECORD_BYTES} bytes`, {
    code: "record_too_large",
    body: { size: sizeBytes, limit: MAX_RECORD_BYTES },
  });
}

/** A command, such as a trim, takes a sequence number but is not for readers. */
export function isCommand(record: RecordContent): boolean {
  return record.headers?.[0]?.[0] === "";
}

export function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** The fields of a record's envelope. A body that is no envelope has none. */
export function openEnvelope(body: string): { data?: unknown; id?: string } {
  try {
    const { data, id } = JSON.parse(body) as { data?: unknown; id?: unknown };
    return { data, id: typeof id === "string" ? id : undefined };
  } catch {
    return {};
  }
}
