/** Joins what is known of one run into a tree. */
import { summarizeError } from "../../shared/api-objects.ts";
import type { StepRecord } from "../../shared/journal.ts";
import { MAX_SPAN_DEPTH } from "../../shared/limits.ts";
import { attemptCountOf, type Run, type RunError } from "../../shared/run.ts";
import {
  attemptSpanId,
  childrenByParent,
  parseTraceparent,
  type SpanRecord,
  spanIdOf,
  stepSpanId,
  type TraceSpan,
} from "../../shared/trace.ts";

const messageOf = (error?: RunError): string | undefined => error && summarizeError(error).message;

/** Its parent is the span that triggered it. */
export function runSpan(run: Run): TraceSpan {
  const isCut = run.status === "CANCELED" || undefined;
  return {
    id: spanIdOf(run.id),
    parentId: parseTraceparent(run.traceparent)?.spanId,
    kind: "run",
    runId: run.id,
    name: run.task,
    from: run.createdAt,
    to: run.completedAt,
    error: isCut ? undefined : messageOf(run.error),
    isCut,
  };
}

function attemptSpans(run: Run): TraceSpan[] {
  const { id: runId, attempts = [], createdAt, completedAt } = run;
  const parentId = spanIdOf(runId);
  const spans: TraceSpan[] = [];
  const idle = (name: string, from: number, to: number | undefined): void =>
    void spans.push({
      id: spanIdOf(runId, name, spans.length),
      parentId,
      kind: "queue",
      runId,
      name,
      from,
      to,
    });
  const startedAt = run.startedAt ?? completedAt;
  const dueAt = Math.max(createdAt, Math.min(run.delayUntil ?? createdAt, startedAt ?? Infinity));
  if (dueAt > createdAt) idle("Delayed", createdAt, run.status === "DELAYED" ? undefined : dueAt);
  if (run.status !== "DELAYED") idle("Queued", dueAt, startedAt);
  for (const [index, { number, startedAt: from, finishedAt = completedAt, error }] of attempts.entries()) {
    const isLatest = number === run.attempt;
    const isCut = (isLatest ? run.status === "CANCELED" : !error) || undefined;
    const name = `Attempt ${attemptCountOf(run) - attempts.length + index + 1}`;
    const span = { id: attemptSpanId(runId, number), parentId, runId, name, attempt: number, from, isCut };
    const next = attempts[index + 1];
    spans.push({
      ...span,
      kind: "attempt",
      to: finishedAt ?? next?.startedAt,
      error: isCut ? undefined : messageOf(error),
    });
    const isRetried = next !== undefined || completedAt === undefined;
    if (error && finishedAt !== undefined && isRetried) idle("Waiting to retry", finishedAt, next?.startedAt);
  }
  return spans;
}

/** Parents come first. A span whose parent is unknown, or too deep, moves up to the parent that `fallback` gives. */
function asTree(root: TraceSpan, spans: TraceSpan[], fallback: (span: TraceSpan) => string): TraceSpan[] {
  const children = childrenByParent(spans);
  const depths = new Map([[root.id, 0]]);
  const tree = [root];
  let visited = 0;
  const add = (span: TraceSpan, parentId: string): void => {
    if (depths.has(span.id)) return;
    span.parentId = (depths.get(parentId) ?? 0) < MAX_SPAN_DEPTH ? parentId : fallback(span);
    depths.set(span.id, (depths.get(span.parentId) ?? 0) + 1);
    tree.push(span);
  };
  const addDescendants = (): void => {
    for (let parent = tree[visited]; parent; parent = tree[++visited])
      for (const child of children.get(parent.id) ?? []) add(child, parent.id);
  };
  addDescendants();
  const ids = new Set(spans.map(({ id }) => id));
  // Those in a circle come last, once every span that merely lacks its parent has brought its children.
  for (const span of [...spans.filter(({ parentId = "" }) => !ids.has(parentId)), ...spans]) {
    add(span, fallback(span));
    addDescendants();
  }
  return tree;
}

export function spansOfRun(
  run: Run,
  steps: StepRecord[],
  records: SpanRecord[],
  children: Run[],
): TraceSpan[] {
  const { id: runId, completedAt } = run;
  const root = runSpan(run);
  const outline = attemptSpans(run);
  const attempts = outline.filter(({ kind }) => kind === "attempt");
  const attemptOf = ({ attempt, from }: Pick<TraceSpan, "attempt" | "from">): TraceSpan | undefined =>
    attempts.find((it) => it.attempt === attempt) ??
    attempts.findLast((it) => it.from <= from) ??
    attempts[0];
  const standIns = new Map(records.filter(({ standsFor }) => standsFor).map((record) => [record.id, record]));
  const resolve = (id = ""): string => {
    const standIn = standIns.get(id);
    return standIn?.standsFor === "attempt" ? attemptSpanId(runId, standIn.attempt) : id;
  };
  const cutAt = (span: TraceSpan, end: number | undefined): TraceSpan =>
    span.to === undefined && end !== undefined
      ? { ...span, to: Math.max(span.from, end), isCut: true }
      : span;

  const stepSpans = steps.map(({ key, step }) => {
    const id = stepSpanId(runId, key);
    const parentId = standIns.get(id)?.parentId ?? (step.parent && stepSpanId(runId, step.parent));
    const { name, startedAt: from, finishedAt: to, tries, error } = step;
    return cutAt(
      { id, parentId, kind: "step", runId, name, from, to, error: messageOf(error), attributes: { tries } },
      completedAt,
    );
  });
  const waits = (run.waits ?? []).map(({ from, to }): TraceSpan => {
    const end = to && Math.min(to, completedAt ?? to);
    return { id: spanIdOf(runId, "wait", from), kind: "wait", runId, name: "Waiting", from, to: end };
  });
  const own = records
    .filter(({ standsFor }) => !standsFor)
    .map((record) => {
      const attempt = attemptOf(record);
      // An attempt that lost its runner in a wait goes on in the next, and so may its spans.
      const isContinued = attempt?.error === undefined && completedAt === undefined;
      return cutAt(
        { ...record, parentId: resolve(record.parentId), kind: "span", runId },
        isContinued ? undefined : (attempt?.to ?? completedAt),
      );
    });
  const childSpans = children.map(runSpan).map((span) => ({ ...span, parentId: resolve(span.parentId) }));
  return asTree(
    root,
    [...outline, ...stepSpans, ...waits, ...own, ...childSpans],
    (span) => (attemptOf(span) ?? root).id,
  );
}
