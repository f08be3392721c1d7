import { z } from "zod";
import { BuildManifestBody } from "../../../shared/build-schema.ts";
import { Failure, tooLarge } from "../../../shared/failure.ts";
import type { Step } from "../../../shared/journal.ts";
import {
  MAX_ENTRIES_PER_WRITE,
  MAX_METERED_LIMITS_PER_TASK,
  MAX_MODELS_PER_RUN,
  MAX_RESULTS_PER_MESSAGE,
  MAX_RUNNER_CONCURRENCY,
  MAX_RUNNER_MESSAGE_BYTES,
  MAX_STREAMS_PER_WRITE,
  MAX_VERSION_FAILURE_LENGTH,
  MAX_WAITS_KEPT,
} from "../../../shared/limits.ts";
import { type Packet, STORED_TYPE } from "../../../shared/packets.ts";
import type { RunnerMessage } from "../../../shared/runner-protocol.ts";
import { Key, MetadataUpdateBody, Name, parseWith, RunErrorBody } from "../../../shared/schemas.ts";
import { exceedsBytes } from "../../../shared/text.ts";

/** An attempt's output. A storage path becomes a column, and Postgres would refuse the run for a bad one. */
export const OutputPacket: z.ZodType<Packet> = z
  .object({ data: z.string().optional(), type: Name })
  .refine(({ data, type }) => type !== STORED_TYPE || Key.safeParse(data).success, "must be a storage path");

function isJsonLine(text: string): boolean {
  try {
    JSON.parse(text);
    return !/[\r\n]/.test(text);
  } catch {
    return false;
  }
}

const Ref = z.object({ runId: z.string().max(64), attempt: z.int() });
const LogLinesBody = z.object({ from: z.int().min(0), lines: z.array(z.string().refine(isJsonLine)) });
const Amount = z.number().min(0).max(Number.MAX_SAFE_INTEGER);
const Usage = z.object({
  model: Name,
  calls: Amount,
  inputTokens: Amount,
  outputTokens: Amount,
  cost: Amount.optional(),
});
const Exhaustion = z.object({
  limit: z.object({ kind: z.enum(["rate", "budget"]), name: Key }).optional(),
  forMs: z.number(),
  isForKey: z.boolean().optional(),
});
const Totals = z.object({
  spent: z
    .array(z.object({ budget: Key, amount: Amount }))
    .max(MAX_METERED_LIMITS_PER_TASK)
    .optional(),
  usage: z.array(Usage).max(MAX_MODELS_PER_RUN).optional(),
  pauses: z
    .array(z.object({ from: Amount, to: Amount }))
    .max(MAX_WAITS_KEPT)
    .optional(),
});
// A fault in one run's metadata or log must not cost the runner its socket, and with it every other run.
const Result = Ref.extend({
  metadata: MetadataUpdateBody.optional().catch(undefined),
  log: LogLinesBody.optional().catch(undefined),
  totals: Totals.optional().catch(undefined),
});

const StepBody: z.ZodType<Step> = z.object({
  name: Name,
  parent: Name.optional(),
  status: z.enum(["EXECUTING", "COMPLETED", "FAILED"]),
  tries: z.int(),
  startedAt: z.number(),
  finishedAt: z.number().optional(),
  output: OutputPacket.optional(),
  error: RunErrorBody.optional(),
  errorFields: z.string().optional(),
  idempotencyKey: Name,
  isInFinalHook: z.boolean().optional(),
  wrote: z.object({ scope: Name, streams: z.array(z.string()) }).optional(),
});

const Entry = z.object({
  key: Name,
  record: z.string().optional(),
  position: z.int().optional(),
  step: StepBody.optional(),
});

const Write = Result.extend({
  serial: z.int(),
  entries: z.array(Entry).max(MAX_ENTRIES_PER_WRITE),
  streams: z
    .array(z.object({ runId: Ref.shape.runId, key: Name, replaces: z.boolean() }))
    .max(MAX_STREAMS_PER_WRITE)
    .optional()
    .catch(undefined),
  hasCaughtUp: z.boolean().optional(),
  activity: z
    .union([z.literal("busy"), z.object({ lastEnd: z.int(), isUnsure: z.boolean().optional() })])
    .optional(),
});

const OfferBody = z.object({
  slots: z.int().min(0).max(MAX_RUNNER_CONCURRENCY),
  isRetired: z.boolean(),
  isOnDemand: z.boolean().optional(),
});

const Message: z.ZodType<RunnerMessage> = z.discriminatedUnion("type", [
  z.object({
    type: z.literal("hello"),
    runnerId: z.string().regex(/^[\w-]{8,64}$/),
    name: Name,
    concurrency: z.int().min(0).max(MAX_RUNNER_CONCURRENCY),
    build: BuildManifestBody,
    held: z.array(Ref),
    protocol: z.int().optional(),
    offer: OfferBody.optional(),
    isDeployed: z.boolean().optional(),
    sendsReceipts: z.boolean().optional(),
  }),
  z.object({ type: z.literal("offer"), offer: OfferBody }),
  z.object({ type: z.literal("received"), serial: z.int() }),
  z.object({
    type: z.literal("watch"),
    failures: z
      .array(z.object({ version: Name, error: z.string().max(MAX_VERSION_FAILURE_LENGTH) }))
      .max(MAX_RESULTS_PER_MESSAGE),
  }),
  z.object({
    type: z.literal("results"),
    results: z
      .array(
        z.discriminatedUnion("ok", [
          Result.extend({
            ok: z.literal(true),
            output: OutputPacket,
          }),
          Result.extend({
            ok: z.literal(false),
            error: RunErrorBody,
            retryDelayMs: z.number().optional().catch(undefined),
            excuse: z.enum(["returned", "full", "shared"]).optional(),
            exhaustion: Exhaustion.optional().catch(undefined),
          }),
        ]),
      )
      .max(MAX_RESULTS_PER_MESSAGE),
  }),
  z.object({ type: z.literal("journal"), writes: z.array(Write).max(MAX_RESULTS_PER_MESSAGE) }),
  z.object({ type: z.literal("heartbeat") }),
  z.object({ type: z.literal("drain") }),
  z.object({ type: z.literal("goodbye") }),
]);

export function parseRunnerMessage(text: string): RunnerMessage {
  if (exceedsBytes(text, MAX_RUNNER_MESSAGE_BYTES)) throw tooLarge("The message", MAX_RUNNER_MESSAGE_BYTES);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw new Failure(400, "The message is not valid JSON");
  }
  return parseWith(Message, value, "message");
}
