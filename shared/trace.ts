/**
 * A trace is made when it is read. The spans of a run, its attempts and its steps come from the run's own data, and
 * have ids that anyone can work out. Only the spans that its code makes are stored, in a stream of their own.
 */
import type { ModelCall } from "./model-calls.ts";
import type { Run } from "./run.ts";

export interface SpanEvent {
  name: string;
  at: number;
  attributes?: Record<string, unknown>;
}

/** Stored when a span starts, without `to`, and again when it ends. Times are milliseconds since the epoch. */
export interface SpanRecord {
  id: string;
  parentId?: string;
  name: string;
  attempt: number;
  from: number;
  to?: number;
  error?: string;
  attributes?: Record<string, unknown>;
  events?: SpanEvent[];
  ai?: ModelCall;
  /** It only says where a span that is known from the run belongs, or what the official runtime calls it. */
  standsFor?: "step" | "attempt";
}

export interface TraceSpan extends Omit<SpanRecord, "attempt" | "standsFor"> {
  kind: "run" | "queue" | "attempt" | "step" | "wait" | "span";
  runId: string;
  attempt?: number;
  /** Its attempt or run ended before it did. */
  isCut?: boolean;
}

export interface Trace {
  traceId: string;
  /** The first is the run's. */
  spans: TraceSpan[];
  isTruncated: boolean;
}

export const TRACEPARENT = /^[\da-f]{2}-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-[\da-f]{2}$/;

export function parseTraceparent(header = ""): { traceId: string; spanId: string } | undefined {
  const [, traceId, spanId] = TRACEPARENT.exec(header) ?? [];
  return traceId && spanId ? { traceId, spanId } : undefined;
}

export function traceparentOf({ traceId, spanId }: { traceId: string; spanId: string }): string {
  return `00-${traceId}-${spanId}-01`;
}

/** The same id for the same parts, by 64-bit FNV-1a. */
export function spanIdOf(...parts: (string | number)[]): string {
  const text = parts.join("\n");
  let [high, low] = [0xcbf29ce4, 0x84222325];
  for (let index = 0; index < text.length; index++) {
    low = (low ^ text.charCodeAt(index)) >>> 0;
    const product = low * 0x1b3;
    high = (Math.imul(high, 0x1b3) + (low << 8) + Math.floor(product / 2 ** 32)) >>> 0;
    low = product >>> 0;
  }
  return high.toString(16).padStart(8, "0") + low.toString(16).padStart(8, "0");
}

export const attemptSpanId = (runId: string, attempt: number): string => spanIdOf(runId, "attempt", attempt);
export const stepSpanId = (runId: string, key: string): string => spanIdOf(runId, "step", key);

export function traceIdOf({
  id,
  rootId = id,
  traceparent,
}: Pick<Run, "id" | "rootId" | "traceparent">): string {
  return parseTraceparent(traceparent)?.traceId ?? spanIdOf("trace", rootId) + spanIdOf(rootId, "trace");
}

/** Each parent's children, in the order in which they began. */
export function childrenByParent<Item extends { parentId?: string; from: number }>(
  items: Item[],
): Map<string | undefined, Item[]> {
  const children = new Map<string | undefined, Item[]>();
  for (const item of items.toSorted((a, b) => a.from - b.from)) {
    if (!children.get(item.parentId)?.push(item)) children.set(item.parentId, [item]);
  }
  return children;
}
