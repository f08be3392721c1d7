import { z } from "zod";
import { OutputPacket } from "../../durable-objects/run-engine/client.ts";
import { errorFields, log } from "../../shared/log.ts";
import type { MetadataUpdate } from "../../shared/metadata.ts";
import { SUPERJSON_TYPE } from "../../shared/packets.ts";
import type { AttemptOutcome } from "../../shared/runner-protocol.ts";
import { MetadataUpdateBody, Name, parseWith, RunErrorBody } from "../../shared/schemas.ts";

const FlushedMetadata = z.object({ data: z.string().optional(), dataType: z.string() });
const Common = z.object({ flushedMetadata: FlushedMetadata.optional() });

export const CompletionBody = z.object({
  completion: z.discriminatedUnion("ok", [
    Common.extend({ ok: z.literal(true), output: z.string().optional(), outputType: Name }),
    Common.extend({
      ok: z.literal(false),
      error: RunErrorBody,
      retry: z.object({ delay: z.number() }).optional(),
    }),
  ]),
});
type Completion = z.infer<typeof CompletionBody>["completion"];

export function outcomeOf(completion: Completion): AttemptOutcome {
  if (completion.ok) {
    const output = { data: completion.output, type: completion.outputType };
    return { ok: true, output: parseWith(OutputPacket, output, "output") };
  }
  // A `retryAt` that has already passed gives a negative delay.
  const retryDelayMs = completion.retry && Math.max(completion.retry.delay, 0);
  return { ok: false, error: completion.error, retryDelayMs };
}

/**
 * The operations that the task had not flushed when it ended. The CLI abandons a run whose completion is
 * refused, so invalid ones are dropped rather than costing the run its result.
 */
export function finalMetadataOf({ flushedMetadata }: Completion, runId: string): MetadataUpdate | undefined {
  if (flushedMetadata?.data === undefined) return undefined;
  try {
    const value = JSON.parse(flushedMetadata.data) as { json?: unknown };
    // Metadata is plain JSON, so superjson's notes on types are not needed.
    return parseWith(MetadataUpdateBody, flushedMetadata.dataType === SUPERJSON_TYPE ? value.json : value);
  } catch (error) {
    log("warn", "final_metadata_refused", { runId, ...errorFields(error) });
    return undefined;
  }
}
