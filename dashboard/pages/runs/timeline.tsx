import type { VNode } from "preact";
import { runState, summarizeError } from "../../../shared/api-objects.ts";
import { attemptCountOf, type Run } from "../../../shared/run.ts";
import { formatDuration, plural } from "../../lib/format.ts";
import { Panel } from "../../ui/panel.tsx";
import type { Tone } from "../../ui/status.tsx";
import { useNow } from "../../ui/time.tsx";
import { RUN_LOOKS, type RunRow } from "./run-table.tsx";

const MAX_CHILD_SPANS = 6;

interface Span {
  label: string;
  tone: Tone;
  fromMs: number;
  toMs: number;
  error?: string;
  isChild?: boolean;
}

function spansOf(run: Run, endMs: number): Span[] {
  const startedMs = run.startedAt ?? endMs;
  const dueMs = Math.min(run.delayUntil ?? run.createdAt, startedMs);
  const spans: Span[] = [];
  if (dueMs > run.createdAt)
    spans.push({ label: "Delayed", tone: "neutral", fromMs: run.createdAt, toMs: dueMs });
  if (run.status !== "DELAYED")
    spans.push({ label: "Queued", tone: "neutral", fromMs: Math.max(dueMs, run.createdAt), toMs: startedMs });
  const { attempts = [] } = run;
  for (const [index, { number, startedAt, finishedAt = endMs, error }] of attempts.entries()) {
    const { status, isCancelled } = runState(run.status);
    const isLatest = number === run.attempt;
    // An earlier attempt without an error was waiting when its runner left.
    const tone = error && !(isLatest && isCancelled) ? "danger" : isLatest ? RUN_LOOKS[status][1] : "violet";
    spans.push({
      label: `Attempt ${attemptCountOf(run) - attempts.length + index + 1}`,
      tone,
      fromMs: startedAt,
      toMs: finishedAt,
      error: error && summarizeError(error).message,
    });
  }
  return spans;
}

function childSpan(
  { taskIdentifier, status, createdAt, startedAt = createdAt, finishedAt }: RunRow,
  nowMs: number,
): Span {
  const toMs = finishedAt ? Date.parse(finishedAt) : nowMs;
  return {
    label: taskIdentifier,
    tone: RUN_LOOKS[status][1],
    fromMs: Date.parse(startedAt),
    toMs,
    isChild: true,
  };
}

export function Timeline({ run, childRuns }: { run: Run; childRuns: RunRow[] }): VNode {
  const nowMs = Math.max(useNow(), run.updatedAt);
  // Many children would bury the attempts, and have their own table.
  const childSpans =
    childRuns.length > MAX_CHILD_SPANS ? [] : childRuns.map((child) => childSpan(child, nowMs));
  const spans = [...spansOf(run, run.completedAt ?? nowMs), ...childSpans];
  const endMs = Math.max(...spans.map(({ toMs }) => toMs));
  const share = (ms: number): string => `${(100 * ms) / Math.max(1, endMs - run.createdAt)}%`;
  const kept = run.attempts?.length ?? 0;
  const count = attemptCountOf(run);
  return (
    <Panel
      title="Timeline"
      note={count > 0 && plural(count, "attempt") + (kept < count ? `, the last ${kept} shown` : "")}
    >
      <ol class="timeline">
        {spans.map(({ label, tone, fromMs, toMs, error, isChild }, index) => (
          <li key={index} data-tone={tone}>
            <span class={isChild ? "timeline-child truncate" : "soft"} title={label}>
              {label}
            </span>
            <div class="timeline-track">
              <span style={{ left: share(fromMs - run.createdAt), width: share(toMs - fromMs) }} />
            </div>
            <span class="timeline-length">{formatDuration(toMs - fromMs)}</span>
            {error && (
              <span class="timeline-error truncate" title={error}>
                {error}
              </span>
            )}
          </li>
        ))}
      </ol>
    </Panel>
  );
}
