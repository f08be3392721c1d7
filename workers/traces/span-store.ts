/** The spans that a run's code makes, as records of a stream that the engine knows nothing of. */
import { z } from "zod";
import { streamLog, type StreamLogClient } from "../../durable-objects/stream-log/client.ts";
import type { Environment } from "../../shared/environment.ts";
import { MAX_LOG_DEPTH, MAX_SPAN_NAME_LENGTH, MAX_SPANS_PER_UPLOAD } from "../../shared/limits.ts";
import { isWithinDepth } from "../../shared/schemas.ts";
import { openEnvelope } from "../../shared/stream-record.ts";
import type { SpanRecord } from "../../shared/trace.ts";
import type { Bindings } from "../bindings.ts";

export const SpanId = z.string().regex(/^[\da-f]{16}$/, "must be 16 hexadecimal digits");
const Time = z.number().min(0).max(1e14);
const Label = z.string().max(MAX_SPAN_NAME_LENGTH);
const Amount = z.number().min(0);
const Attributes = z
  .record(z.string(), z.unknown())
  .refine((value) => isWithinDepth(value, 2 * MAX_LOG_DEPTH), "nests too deeply");

const Span: z.ZodType<SpanRecord> = z.object({
  id: SpanId,
  parentId: SpanId.optional(),
  name: Label,
  attempt: z.int(),
  from: Time,
  to: Time.optional(),
  error: z.string().optional(),
  attributes: Attributes.optional(),
  // What did not fit its allowance is marked by a text in place of the attributes.
  events: z
    .array(z.object({ name: Label, at: Time, attributes: Attributes.optional().catch(undefined) }))
    .optional(),
  ai: z
    .object({
      model: Label,
      provider: Label,
      operationName: Label,
      calls: Amount,
      inputTokens: Amount,
      outputTokens: Amount,
      cachedTokens: Amount.optional(),
      reasoningTokens: Amount.optional(),
      msToFirstChunk: Amount.optional(),
      finishReason: Label.optional(),
      cost: Amount.optional(),
    })
    .optional(),
  standsFor: z.enum(["step", "attempt"]).optional(),
});

export const SpanUpload = z.object({
  spans: z.array(z.unknown()).max(MAX_SPANS_PER_UPLOAD).pipe(z.array(Span)),
});

function spanStream(env: Bindings, environment: Environment, runId: string): StreamLogClient {
  return streamLog(env, { environment, name: `runs/${runId}/spans`, isDisposable: true });
}

export async function storeSpans(
  env: Bindings,
  environment: Environment,
  runId: string,
  spans: SpanRecord[],
): Promise<void> {
  if (spans.length > 0)
    await spanStream(env, environment, runId).append(spans.map((span) => ({ json: JSON.stringify(span) })));
}

/** What is left of a read's limits. */
export interface Allowance {
  spans: number;
  characters: number;
  isExceeded: boolean;
}

/** The first record of a span's end counts. If a later attempt wrote it, the span still began when it first did. */
function fold(known: SpanRecord | undefined, next: SpanRecord): SpanRecord {
  if (!known) return next;
  if (known.to !== undefined) return known;
  return { ...next, from: known.from, parentId: known.parentId };
}

export async function readSpans(
  env: Bindings,
  environment: Environment,
  runId: string,
  allowance: Allowance,
): Promise<SpanRecord[]> {
  const stream = spanStream(env, environment, runId);
  const spans = new Map<string, SpanRecord>();
  for (let fromSeq = 0; ; ) {
    const { records, nextSeq, tailSeq } = await stream.page({ fromSeq });
    for (const { body } of records) {
      const record = openEnvelope(body).data as SpanRecord;
      const known = spans.get(record.id);
      allowance.characters -= body.length;
      if (allowance.characters < 0 || (!known && allowance.spans-- <= 0)) {
        allowance.isExceeded = true;
        return [...spans.values()];
      }
      spans.set(record.id, fold(known, record));
    }
    if (nextSeq >= tailSeq || nextSeq <= fromSeq) return [...spans.values()];
    fromSeq = nextSeq;
  }
}
