/** The parts from which request schemas are made. Servers import these; the SDK does not. */
import { z } from "zod";
import { parseDuration, parseTime } from "./durations.ts";
import { Failure } from "./failure.ts";
import {
  MAX_KEY_LENGTH,
  MAX_METADATA_DEPTH,
  MAX_METADATA_OPERATIONS,
  MAX_NAME_LENGTH,
  MAX_TAG_LENGTH,
} from "./limits.ts";
import { MACHINES, type MachineName } from "./machines.ts";
import { isSafeMetadataKey, type Json, type Metadata, type MetadataUpdate } from "./metadata.ts";
import type { RunError } from "./run.ts";
import { isStorableText } from "./text.ts";

/**
 * Otherwise zod describes every bad item of a list, and a megabyte of them takes hundreds of megabytes in
 * memory. It stops only at a wrong type or a check marked `abort`, so a list whose items have other checks
 * needs a `max`.
 */
const FIRST_FAULT_ONLY: z.core.ParseContextInternal<z.core.$ZodIssue> = { abortEarly: true };
const ABORT = { abort: true };

/** The value, or a 400 that names the first field at fault. */
export function parseWith<T>(schema: z.ZodType<T>, value: unknown, what = "request"): T {
  const result = schema.safeParse(value, FIRST_FAULT_ONLY);
  if (result.success) return result.data;
  const issue = result.error.issues[0];
  const field = issue?.path.length ? `${issue.path.join(".").slice(0, MAX_NAME_LENGTH)}: ` : "";
  throw new Failure(400, `Invalid ${what}: ${field}${issue?.message}`, { code: "invalid_request" });
}

/** Text that is stored in a column or used as a key. */
export function storableText(maxLength: number): z.ZodString {
  return z
    .string()
    .max(maxLength, ABORT)
    .refine(isStorableText, { error: "must not contain NUL or a lone surrogate", ...ABORT });
}

export const Name = storableText(MAX_NAME_LENGTH).min(1, ABORT);
export const Key = storableText(MAX_KEY_LENGTH);
export const Machine = z.enum(Object.keys(MACHINES) as MachineName[]);

export const Duration = z
  .string()
  .max(MAX_NAME_LENGTH)
  .refine((text) => parseDuration(text) !== undefined, "must be a duration such as 2h30m");

export const DurationOrDate = z
  .string()
  .max(MAX_NAME_LENGTH)
  .refine((text) => parseTime(text, Date.now()) !== undefined, "must be a duration such as 2h30m, or a date");

/** One tag or a list, given as a list without blanks or repeats. */
export const Tags = z
  .preprocess((value) => (typeof value === "string" ? [value] : value), z.array(storableText(MAX_TAG_LENGTH)))
  .transform((tags) => [...new Set(tags.filter((tag) => tag.trim() !== ""))]);

export function isWithinDepth(value: unknown, depth: number): boolean {
  if (typeof value !== "object" || value === null) return true;
  return depth > 0 && Object.values(value).every((child) => isWithinDepth(child, depth - 1));
}

const TOO_DEEP = `must not nest deeper than ${MAX_METADATA_DEPTH} levels`;

// These check parsed JSON in place. A copy made by a record schema would drop a `__proto__` key.
const MetadataValue = z.custom<Json>((value) => isWithinDepth(value, MAX_METADATA_DEPTH), TOO_DEEP);

export const MetadataObject = z
  .custom<Metadata>(
    (value) => typeof value === "object" && value !== null && !Array.isArray(value),
    "must be an object",
  )
  .refine((value) => isWithinDepth(value, MAX_METADATA_DEPTH), TOO_DEEP);

const MetadataKey = z.string().max(MAX_KEY_LENGTH).refine(isSafeMetadataKey, "must not name a prototype");

const MetadataOperations = z
  .array(
    z.discriminatedUnion("type", [
      z.object({ type: z.literal("update"), value: MetadataObject }),
      z.object({ type: z.literal("delete"), key: MetadataKey }),
      z.object({ type: z.literal("increment"), key: MetadataKey, value: z.number() }),
      z.object({
        type: z.enum(["set", "append", "remove"]),
        key: MetadataKey,
        value: MetadataValue.default(null),
      }),
    ]),
  )
  .max(MAX_METADATA_OPERATIONS);

export const MetadataUpdateBody: z.ZodType<MetadataUpdate> = z.object({
  metadata: MetadataObject.optional(),
  operations: MetadataOperations.optional(),
  parentOperations: MetadataOperations.optional(),
  rootOperations: MetadataOperations.optional(),
});

export const RunErrorBody: z.ZodType<RunError> = z.discriminatedUnion("type", [
  z.object({
    type: z.literal("BUILT_IN_ERROR"),
    name: z.string(),
    message: z.string(),
    stackTrace: z.string(),
    causes: z
      .array(
        z.object({ name: z.string().optional(), message: z.string(), stackTrace: z.string().optional() }),
      )
      .optional(),
  }),
  z.object({ type: z.enum(["CUSTOM_ERROR", "STRING_ERROR"]), raw: z.string() }),
  z.object({
    type: z.literal("INTERNAL_ERROR"),
    code: Name,
    message: z.string().optional(),
    stackTrace: z.string().optional(),
  }),
]);
