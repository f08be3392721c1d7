import { z } from "zod";
import { LONGEST_DURATION_MS } from "../../shared/durations.ts";
import {
  MAX_ATTEMPTS,
  MAX_NAME_LENGTH,
  MAX_NAMED_LIMITS_PER_RUN,
  MAX_SESSION_IDLE_SECONDS,
  MAX_SESSION_TYPE_LENGTH,
} from "../../shared/limits.ts";
import {
  Duration,
  DurationOrDate,
  Key,
  Machine,
  MetadataObject,
  Name,
  storableText,
  Tags,
} from "../../shared/schemas.ts";
import { SESSION_ID_PREFIX } from "../../shared/session.ts";
import { Ttl } from "../../shared/trigger.ts";

const ExternalId = Name.trim()
  .min(1)
  .refine((id) => !id.startsWith(SESSION_ID_PREFIX), `must not start with "${SESSION_ID_PREFIX}"`)
  .refine((id) => id !== "." && id !== "..", "must be usable in a URL's path")
  // Otherwise the scope of the session "a:out" would be that of the output of the session "a".
  .refine(
    (id) => !/:(in|out)$|:channels:/.test(id),
    'must not end in ":in" or ":out", or contain ":channels:"',
  );

const Time = z
  .union([z.string(), z.number()])
  .transform((time) => new Date(time).getTime())
  .refine((time) => time >= 0 && time <= Date.now() + LONGEST_DURATION_MS, "must be a date");

export const CreateSessionBody = z.object({
  type: storableText(MAX_SESSION_TYPE_LENGTH).min(1),
  externalId: ExternalId.optional(),
  taskIdentifier: Name,
  triggerConfig: z.object({
    basePayload: MetadataObject,
    machine: Machine.optional(),
    queue: Name.optional(),
    concurrency: z.array(Name).max(MAX_NAMED_LIMITS_PER_RUN).optional(),
    concurrencyKey: z.union([Key, z.number().transform(String)]).optional(),
    tags: Tags.optional(),
    maxAttempts: z.int().min(1).max(MAX_ATTEMPTS).optional(),
    maxDuration: z.int().min(1).optional(),
    lockToVersion: Name.optional(),
    idleTimeoutInSeconds: z.int().min(1).max(MAX_SESSION_IDLE_SECONDS).optional(),
    ttl: Ttl.optional(),
    region: z.string().nullish(),
    externalDeploymentId: z.string().nullish(),
  }),
  tags: Tags.optional(),
  metadata: MetadataObject.optional(),
  expiresAt: Time.optional(),
});

export const UpdateSessionBody = z.object({
  tags: Tags.optional(),
  metadata: MetadataObject.nullish(),
  externalId: Name.nullish(),
});

export const CloseSessionBody = z.object({
  reason: storableText(MAX_NAME_LENGTH).optional(),
  callingRunId: Name.optional(),
});

export const ContinueSessionBody = z.object({
  callingRunId: Name,
  externalDeploymentId: z.string().nullish(),
});

export const ClaimSessionBody = z.object({ attempt: z.int().min(1) });

export const WaitForRecordBody = z.object({
  session: Name,
  io: z.enum(["in", "out"]),
  lastSeqNum: z.int().min(-1).optional(),
  timeout: DurationOrDate.optional(),
  idempotencyKey: Key.optional(),
  idempotencyKeyTTL: Duration.optional(),
  tags: Tags.optional(),
});

export const Digits = z
  .string()
  .regex(/^\d{1,15}$/, "must be a whole number")
  .transform(Number);

export const TranscriptQuery = z.object({
  limit: Digits.optional(),
  before: z.string().optional(),
  ifMissing: z.literal("null").optional(),
});
