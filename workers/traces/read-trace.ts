import type { StepRecord } from "../../shared/journal.ts";
import { MAX_RELATED_CHILDREN, MAX_TRACE_CHARACTERS, MAX_TRACE_SPANS } from "../../shared/limits.ts";
import type { Run } from "../../shared/run.ts";
import { resourcesOfRun } from "../../shared/scopes.ts";
import { type Trace, type TraceSpan, traceIdOf } from "../../shared/trace.ts";
import { authenticate, type Caller, isAllowed, requireRunAccess } from "../auth/authenticate.ts";
import type { AppContext } from "../http/context.ts";
import { childrenOf, findRunFor } from "../runs/run-details.ts";
import { findSteps } from "../runs/steps.ts";
import { spansOfRun } from "./run-spans.ts";
import { type Allowance, readSpans } from "./span-store.ts";

const STEPS_PER_PAGE = 1000;

export interface FoundTrace extends Trace {
  runs: Map<string, Run>;
}

async function stepsOf(
  c: AppContext,
  { environment }: Caller,
  run: Run,
  allowance: Allowance,
): Promise<StepRecord[]> {
  const steps: StepRecord[] = [];
  let hasMore = run.attempt > 0 && (run.completedAt === undefined || run.stepCount !== undefined);
  while (hasMore && allowance.spans > 0) {
    const range = { direction: "newer", beyondId: steps.at(-1)?.key, size: STEPS_PER_PAGE } as const;
    const page = await findSteps(c, environment, run.id, range);
    steps.push(...page.records.map(({ key, step }) => ({ key, step: { ...step, output: undefined } })));
    allowance.spans -= page.records.length;
    hasMore = page.hasMore;
  }
  allowance.isExceeded ||= hasMore;
  return steps;
}

/** The run's trace, with the insides of its nearest descendants up to `maxRuns`. Any other child is one span. */
export async function readTrace(c: AppContext, runId: string, maxRuns: number): Promise<FoundTrace> {
  const caller = await authenticate(c);
  const root = await findRunFor(c, caller, runId);
  requireRunAccess(caller, "read", root);
  const allowance = { spans: MAX_TRACE_SPANS, characters: MAX_TRACE_CHARACTERS, isExceeded: false };
  const runs = new Map([[root.id, root]]);
  const spans = new Map<string, TraceSpan>();
  const opened = [root];
  for (const run of opened) {
    const [steps, records, found] = await Promise.all([
      stepsOf(c, caller, run, allowance),
      readSpans(c.env, caller.environment, run.id, allowance),
      childrenOf(c, caller, run),
    ]);
    allowance.isExceeded ||= found.length >= MAX_RELATED_CHILDREN;
    const children = found.map((child) => {
      // A token for one run shows the status of its children, but not their data.
      const isReadable = isAllowed(caller, "read", resourcesOfRun(child));
      if (isReadable && opened.length < maxRuns) opened.push(child);
      else if (isReadable && maxRuns > 1) allowance.isExceeded = true;
      const error =
        child.error && !isReadable ? ({ type: "STRING_ERROR", raw: "Failed" } as const) : child.error;
      return { ...child, error, payload: { type: child.payload.type }, output: undefined, log: undefined };
    });
    for (const child of children) runs.set(child.id, child);
    for (const span of spansOfRun(run, steps, records, children))
      if (!spans.has(span.id)) spans.set(span.id, span);
  }
  const [top, ...rest] = [...spans.values()] as [TraceSpan, ...TraceSpan[]];
  return {
    traceId: traceIdOf(root),
    spans: [{ ...top, parentId: undefined }, ...rest],
    isTruncated: allowance.isExceeded,
    runs,
  };
}
