import type { LogLine } from "../../shared/log-line.ts";
import { attemptSpanId, childrenByParent, type TraceSpan } from "../../shared/trace.ts";
import type { Chunk } from "./chunk-buffer.ts";

export interface LogItem {
  kind: "log";
  id: string;
  parentId: string | undefined;
  name: string;
  from: number;
  line: Partial<LogLine>;
}

export type Item = TraceSpan | LogItem;

export interface Row {
  item: Item;
  depth: number;
  hasChildren: boolean;
}

/** Each line under its span, or else its attempt. Any JSON can be in a log, so no field is taken on trust. */
export function logItems(chunks: Chunk[], spans: TraceSpan[], runId: string): LogItem[] {
  const ids = new Set<unknown>(spans.map(({ id }) => id));
  return chunks.map(({ number, timeMs, value }) => {
    const line = Object(value) as Partial<LogLine>;
    const attemptId = typeof line.attempt === "number" ? attemptSpanId(runId, line.attempt) : undefined;
    return {
      kind: "log",
      id: `log-${number}`,
      parentId: [line.spanId, attemptId].find((id) => ids.has(id)) ?? spans[0]?.id,
      name: typeof line.message === "string" ? line.message : JSON.stringify(value),
      from: typeof line.time === "number" ? line.time : timeMs,
      line,
    };
  });
}

/** Depth first, without the insides of folded spans. A search keeps what matches, and the spans around it. */
export function rowsOf(items: Item[], folded: Set<string>, search: string): Row[] {
  const children = childrenByParent(items);
  const rows: Row[] = [];
  const visit = (item: Item, depth: number, isInMatch: boolean): void => {
    const inner = children.get(item.id) ?? [];
    const isMatch = isInMatch || item.name.toLowerCase().includes(search.toLowerCase());
    const length = rows.push({ item, depth, hasChildren: inner.length > 0 });
    if (!folded.has(item.id) || !isMatch) for (const child of inner) visit(child, depth + 1, isMatch);
    if (!isMatch && rows.length === length) rows.pop();
  };
  for (const root of children.get(undefined) ?? []) visit(root, 0, false);
  return rows;
}
