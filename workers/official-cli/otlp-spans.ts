/** Turns an OTLP/JSON trace export from the official SDK into its runs' spans. */
import { z } from "zod";
import {
  MAX_LOG_MESSAGE_LENGTH,
  MAX_LOG_PROPERTIES_LENGTH,
  MAX_SPAN_NAME_LENGTH,
  MAX_SPANS_PER_UPLOAD,
} from "../../shared/limits.ts";
import { modelCallOf, withoutPrompts } from "../../shared/model-calls.ts";
import type { SpanRecord } from "../../shared/trace.ts";
import { SpanId } from "../traces/span-store.ts";
import { clip } from "./log-properties.ts";
import { ATTEMPT, Nanoseconds, RUN_ID, Value } from "./otlp-logs.ts";

const STATUS_ERROR = 2;
const MAX_EVENTS = 10;

const List = z.object({ arrayValue: z.object({ values: z.array(Value).default([]) }) });
const Attributes = z
  .array(z.object({ key: z.string(), value: z.union([List.transform((it) => it.arrayValue.values), Value]) }))
  .default([])
  .transform((list) => Object.fromEntries(list.map(({ key, value }): [string, unknown] => [key, value])));
const Time = Nanoseconds.transform((nanoseconds) => nanoseconds / 1e6);

const Span = z.object({
  spanId: SpanId,
  parentSpanId: SpanId.optional().catch(undefined),
  name: z.string(),
  startTimeUnixNano: Time,
  endTimeUnixNano: Time,
  attributes: Attributes,
  events: z.array(z.object({ name: z.string(), timeUnixNano: Time, attributes: Attributes })).default([]),
  status: z.object({ code: z.number().optional(), message: z.string().optional() }).default({}),
});

// Counted before they are parsed, which makes several objects of each.
export const TraceExport = z
  .object({
    resourceSpans: z
      .array(
        z.object({ scopeSpans: z.array(z.object({ spans: z.array(z.unknown()).default([]) })).default([]) }),
      )
      .default([]),
  })
  .transform(({ resourceSpans }) => resourceSpans.flatMap((it) => it.scopeSpans).flatMap((it) => it.spans))
  .pipe(z.array(z.unknown()).max(MAX_SPANS_PER_UPLOAD))
  .pipe(z.array(Span));

/** Without the runtime's own, and within the length that Tideway's runners keep to. */
function keptAttributes(attributes: Record<string, unknown>, length: number): Record<string, unknown> {
  const kept: [string, unknown][] = [];
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("$")) continue;
    const clipped = typeof value === "string" ? clip(value, Math.floor(length / 2)) : value;
    length -= JSON.stringify([key, clipped]).length;
    if (length < 0) return Object.fromEntries([...kept, ["…", "[omitted]"]]);
    kept.push([key, clipped]);
  }
  return Object.fromEntries(kept);
}

/** A span is also sent as it starts, as a twin that has an id of its own and names the real one. */
function recordOf(span: z.output<typeof Span>, recordsPrompts: boolean): SpanRecord {
  const { attributes, status, events } = span;
  const isPartial = attributes["$span.partial"] === true;
  const thrown = events.find(({ name }) => name === "exception")?.attributes["exception.message"];
  const error = status.message || (typeof thrown === "string" ? thrown : "The span's status is an error");
  const keep = (all: Record<string, unknown>, share: number): Record<string, unknown> =>
    keptAttributes(recordsPrompts ? all : withoutPrompts(all), MAX_LOG_PROPERTIES_LENGTH / share);
  return {
    id: (isPartial && SpanId.safeParse(attributes["$span.span_id"]).data) || span.spanId,
    parentId: span.parentSpanId,
    name: clip(span.name, MAX_SPAN_NAME_LENGTH - 1),
    attempt: Number(attributes[ATTEMPT]) || 0,
    from: span.startTimeUnixNano,
    standsFor: attributes["$span.attempt"] === true ? "attempt" : undefined,
    ...(!isPartial && {
      to: span.endTimeUnixNano,
      error: status.code === STATUS_ERROR ? clip(error, MAX_LOG_MESSAGE_LENGTH) : undefined,
      attributes: keep(attributes, 1),
      events: events.slice(0, MAX_EVENTS).map((event) => ({
        name: clip(event.name, MAX_SPAN_NAME_LENGTH - 1),
        at: event.timeUnixNano,
        attributes: keep(event.attributes, 4),
      })),
      ai: modelCallOf(attributes),
    }),
  };
}

/** Spans made outside any run have no trace to go to, and are left out. */
export function spansByRun(
  spans: z.output<typeof TraceExport>,
  recordsPrompts: boolean,
): Map<string, SpanRecord[]> {
  const byRun = new Map<string, SpanRecord[]>();
  for (const span of spans) {
    const runId = span.attributes[RUN_ID];
    if (typeof runId !== "string") continue;
    const record = recordOf(span, recordsPrompts);
    if (!byRun.get(runId)?.push(record)) byRun.set(runId, [record]);
  }
  return byRun;
}
