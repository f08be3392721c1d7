/** Turns an OTLP/JSON log export from the official SDK into lines of its runs' logs. */
import { z } from "zod";
import { MAX_LOG_MESSAGE_LENGTH, MAX_LOG_RECORDS_PER_EXPORT } from "../../shared/limits.ts";
import type { LogLevel, LogLine } from "../../shared/log-line.ts";
import { type Attribute, clip, nestAttributes } from "./log-properties.ts";

const Digits = z.union([z.number(), z.string().regex(/^-?\d{1,20}$/, { abort: true })]).transform(Number);

/** The SDK flattens everything to these four. JSON has no NaN or Infinity, so they arrive as null. */
export const Value = z
  .object({
    stringValue: z.string().optional(),
    boolValue: z.boolean().optional(),
    intValue: Digits.optional(),
    doubleValue: z.number().nullish(),
  })
  .default({})
  .transform((value) => value.stringValue ?? value.boolValue ?? value.intValue ?? value.doubleValue ?? null);

export const Nanoseconds = Digits.pipe(
  z
    .number()
    .min(0)
    .max(2 ** 64),
);

const LogRecord = z.object({
  timeUnixNano: Nanoseconds.optional(),
  spanId: z.string().max(16).optional().catch(undefined),
  severityNumber: z.number().optional(),
  body: Value,
  attributes: z.array(z.object({ key: z.string(), value: Value })).default([]),
});

const TOO_MANY = `must hold at most ${MAX_LOG_RECORDS_PER_EXPORT} log records`;

// Counted before they are parsed, which makes several objects of each.
const LogRecords = z.array(z.unknown()).max(MAX_LOG_RECORDS_PER_EXPORT, TOO_MANY).pipe(z.array(LogRecord));
const ScopeLogs = z.object({ logRecords: LogRecords.default([]) });

export const LogExport = z
  .object({ resourceLogs: z.array(z.object({ scopeLogs: z.array(ScopeLogs).default([]) })).default([]) })
  .transform(({ resourceLogs }) => resourceLogs.flatMap((it) => it.scopeLogs).flatMap((it) => it.logRecords))
  .refine((records) => records.length <= MAX_LOG_RECORDS_PER_EXPORT, TOO_MANY);

export const RUN_ID = "$metadata.ctx.run.id";
export const ATTEMPT = "$metadata.ctx.attempt.number";
const ADDED_BY_THE_SDK = /^\$(metadata|style)\./;
const NANOSECONDS_PER_MS = 1e6;

/** OpenTelemetry gives each level four numbers, from 1 for trace. */
function levelOf(severity: number): LogLevel {
  if (severity >= 17) return "error";
  if (severity >= 13) return "warn";
  return severity >= 1 && severity < 9 ? "debug" : "info";
}

function valueOf(attributes: Attribute[], key: string): unknown {
  return attributes.find((attribute) => attribute.key === key)?.value;
}

/** Records made outside any run have no log to go to, and are left out. */
export function linesByRun(records: z.output<typeof LogExport>, now: number): Map<string, LogLine[]> {
  const byRun = new Map<string, LogLine[]>();
  for (const { timeUnixNano, severityNumber = 0, body, attributes, spanId } of records) {
    const runId = valueOf(attributes, RUN_ID);
    if (typeof runId !== "string") continue;
    const attempt = valueOf(attributes, ATTEMPT);
    const own = attributes.filter(({ key }) => !ADDED_BY_THE_SDK.test(key));
    const lines = byRun.get(runId) ?? [];
    byRun.set(runId, lines);
    lines.push({
      time: timeUnixNano ? Math.floor(timeUnixNano / NANOSECONDS_PER_MS) : now,
      level: levelOf(severityNumber),
      message: clip(String(body ?? ""), MAX_LOG_MESSAGE_LENGTH),
      attempt: typeof attempt === "number" ? attempt : undefined,
      spanId,
      properties: own.length > 0 ? nestAttributes(own) : undefined,
    });
  }
  return byRun;
}
