/** A trace as Trigger.dev's client reads it. Its durations are nanoseconds. */
import { childrenByParent, type TraceSpan } from "../../shared/trace.ts";
import { PUBLIC_STATUS } from "../../shared/run.ts";
import type { FoundTrace } from "./read-trace.ts";

const durationMsOf = ({ from, to = from }: TraceSpan): number => Math.max(0, to - from);
const durationOf = (span: TraceSpan): number => Math.round(durationMsOf(span) * 1e6);

function common({ name, from, to, error, isCut = false }: TraceSpan): object {
  const state = { isError: error !== undefined, isPartial: to === undefined, isCancelled: isCut };
  return { message: name, startTime: new Date(from), level: "TRACE", ...state };
}

function eventsOf({ events = [], error, from, to = from }: TraceSpan): object[] {
  const isUntold = error !== undefined && !events.some(({ name }) => name === "exception");
  const all = isUntold
    ? [...events, { name: "exception", at: to, attributes: { "exception.message": error } }]
    : events;
  return all.map(({ name, at, attributes = {} }) => {
    const [type, message, stacktrace] = ["type", "message", "stacktrace"].map(
      (key) => attributes[`exception.${key}`],
    );
    return {
      name,
      time: new Date(at),
      properties: name === "exception" ? { exception: { type, message, stacktrace } } : attributes,
    };
  });
}

export function traceTree({ traceId, spans, runs }: FoundTrace): object {
  const children = childrenByParent(spans);
  const node = (span: TraceSpan): object => ({
    id: span.id,
    parentId: span.parentId,
    runId: span.runId,
    data: {
      ...common(span),
      duration: durationOf(span),
      taskSlug: runs.get(span.runId)?.task,
      events: eventsOf(span),
      properties: span.attributes,
    },
    children: (children.get(span.id) ?? []).map(node),
  });
  return { trace: { traceId, rootSpan: node(spans[0] as TraceSpan) } };
}

export function tracePage({ spans, isTruncated }: FoundTrace, first: number, size: number): object {
  const page = spans.slice(first, first + size);
  return {
    data: page.map((span) => {
      const { id, parentId, runId, attempt: attemptNumber } = span;
      return { ...common(span), id, parentId, runId, duration: durationOf(span), attemptNumber };
    }),
    attemptFailures: page
      .filter(({ kind, error }) => kind === "attempt" && error !== undefined)
      .map(({ parentId: spanId, attempt: attemptNumber, runId }) => ({ spanId, attemptNumber, runId })),
    pagination: {
      next: first + size < spans.length ? page.at(-1)?.id : undefined,
      truncated: isTruncated || undefined,
    },
  };
}

export function spanDetails({ spans, runs }: FoundTrace, span: TraceSpan): object {
  const { id: spanId, parentId = null, runId, ai } = span;
  const durationMs = durationMsOf(span);
  const triggeredRuns = spans
    .filter((child) => child.kind === "run" && child.parentId === spanId)
    .flatMap((child) => runs.get(child.runId) ?? [])
    .map((run) => ({
      runId: run.id,
      taskIdentifier: run.task,
      status: PUBLIC_STATUS[run.status],
      createdAt: new Date(run.createdAt),
    }));
  return {
    ...common(span),
    spanId,
    parentId,
    runId,
    durationMs,
    properties: span.attributes,
    events: eventsOf(span),
    triggeredRuns: triggeredRuns.length > 0 ? triggeredRuns : undefined,
    ai: ai && { ...ai, totalTokens: ai.inputTokens + ai.outputTokens, totalCost: ai.cost, durationMs },
  };
}

export function runEvents({ spans, runs }: FoundTrace): object[] {
  return spans.map((span) => ({
    ...common(span),
    startTime: String(BigInt(Math.round(span.from * 1e3)) * 1000n),
    spanId: span.id,
    parentId: span.parentId ?? null,
    runId: span.runId,
    duration: durationOf(span),
    style: {},
    events: eventsOf(span),
    kind: "SPAN",
    attemptNumber: span.attempt ?? null,
    taskSlug: runs.get(span.runId)?.task,
  }));
}
