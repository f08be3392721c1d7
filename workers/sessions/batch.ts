/** A batch of records as S2's append call carries it, in JSON or protobuf. */
import { z } from "zod";
import type { AppendResult } from "../../durable-objects/stream-log/client.ts";
import { Failure, tooLarge, unsupported } from "../../shared/failure.ts";
import {
  MAX_PART_ID_LENGTH,
  MAX_RECORD_BYTES,
  MAX_RECORD_HEADERS,
  MAX_SESSION_BATCH_BYTES,
  MAX_SESSION_BATCH_RECORDS,
} from "../../shared/limits.ts";
import {
  isCommand,
  meteredBytes,
  openEnvelope,
  type RecordContent,
  type RecordHeaders,
  recordTooLarge,
} from "../../shared/stream-record.ts";
import { type AppendAck, decodeAppendInput } from "./protobuf.ts";

export interface Batch {
  records: RecordContent[];
  trimBefore?: number;
}

const Text = z.string().refine((text) => text.isWellFormed(), "must not contain a lone surrogate");

const JsonRecord = z.object({
  body: Text.default(""),
  headers: z
    .array(z.tuple([Text.min(1), Text]))
    .max(MAX_RECORD_HEADERS)
    .optional(),
});

export const JsonBatch = z.object({
  records: z.array(JsonRecord).max(MAX_SESSION_BATCH_RECORDS),
  /** Ours, in place of a trim command. */
  trimBefore: z.int().min(0).optional(),
  match_seq_num: z.null("is not supported").optional(),
  fencing_token: z.null("is not supported").optional(),
});

const TRIM_BODY_BYTES = 8;
const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

function decodeText(bytes: Uint8Array): string {
  try {
    return decoder.decode(bytes);
  } catch {
    throw new Failure(400, "A record's body and headers must be UTF-8");
  }
}

export function parseProtobufBatch(bytes: Uint8Array): Batch {
  const batch: Batch = { records: [] };
  for (const record of decodeAppendInput(bytes)) {
    const headers: RecordHeaders = record.headers.map(([name, value]) => [
      decodeText(name),
      decodeText(value),
    ]);
    if (!isCommand({ body: "", headers })) {
      batch.records.push({ body: decodeText(record.body), headers });
    } else if (headers[0]?.[1] === "trim" && record.body.length === TRIM_BODY_BYTES) {
      const seq = new DataView(record.body.buffer, record.body.byteOffset).getBigUint64(0);
      batch.trimBefore = Math.min(Number(seq), Number.MAX_SAFE_INTEGER);
      batch.records.push({ body: "", headers });
    } else {
      throw unsupported("this S2 command", "The only one is trim, with an 8-byte sequence number.");
    }
    if (batch.records.length > MAX_SESSION_BATCH_RECORDS) break;
  }
  return batch;
}

export function checkBatch({ records }: Batch): void {
  if (records.length === 0 || records.length > MAX_SESSION_BATCH_RECORDS) {
    throw new Failure(400, `A batch holds 1 to ${MAX_SESSION_BATCH_RECORDS} records`);
  }
  const sizes = records.map(meteredBytes);
  const largest = Math.max(...sizes);
  if (largest > MAX_RECORD_BYTES) throw recordTooLarge(largest);
  const total = sizes.reduce((sum, size) => sum + size);
  if (total > MAX_SESSION_BATCH_BYTES) throw tooLarge("The batch", MAX_SESSION_BATCH_BYTES, total);
}

/** An S2 writer resends a whole batch with the same ids, so one key does for all of its records. */
export function keyOfBatch({ records }: Batch): string | undefined {
  const ids = [records[0], records.at(-1)].map((record) => openEnvelope(record?.body ?? "").id);
  const areUsable = ids.every((id) => id && id.length <= MAX_PART_ID_LENGTH);
  return areUsable ? `batch/${JSON.stringify([...ids, records.length])}` : undefined;
}

export function acknowledgement({ seqs, nextSeq, timestamp }: AppendResult): AppendAck {
  const start = seqs[0] ?? nextSeq;
  return {
    start: { seq_num: start, timestamp },
    end: { seq_num: start + seqs.length, timestamp },
    tail: { seq_num: nextSeq, timestamp },
  };
}
