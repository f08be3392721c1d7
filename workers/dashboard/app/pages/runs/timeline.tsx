import type { VNode } from "preact";
import { runState, summarizeError } from "../../../../../shared/api-objects.ts";
import type { Run } from "../../../../../shared/run.ts";
import { formatDuration, plural } from "../../lib/format.ts";
import { Panel } from "../../ui/panel.tsx";
import type { Tone } from "../../ui/status.tsx";
import { useNow } from "../../ui/time.tsx";
import { RUN_LOOKS } from "./run-table.tsx";

interface Span {
  label: string;
  tone: Tone;
  fromMs: number;
  toMs: number;
  error?: string;
}

function spansOf(run: Run, endMs: number): Span[] {
  const startedMs = run.startedAt ?? endMs;
  const dueMs = Math.min(run.delayUntil ?? run.createdAt, startedMs);
  const spans: Span[] = [];
  if (dueMs > run.createdAt)
    spans.push({ label: "Delayed", tone: "neutral", fromMs: run.createdAt, toMs: dueMs });
  if (run.status !== "DELAYED")
    spans.push({ label: "Queued", tone: "neutral", fromMs: Math.max(dueMs, run.createdAt), toMs: startedMs });
  for (const { number, startedAt, finishedAt = endMs, error } of run.attempts ?? []) {
    const { status, isCancelled } = runState(run.status);
    const isLatest = number === run.attempt;
    // An earlier attempt without an error was waiting when its runner left.
    const tone = error && !(isLatest && isCancelled) ? "danger" : isLatest ? RUN_LOOKS[status][1] : "violet";
    spans.push({
      label: `Attempt ${number}`,
      tone,
      fromMs: startedAt,
      toMs: finishedAt,
      error: error && summarizeError(error).message,
    });
  }
  return spans;
}

export function Timeline({ run }: { run: Run }): VNode {
  const nowMs = useNow();
  const endMs = run.completedAt ?? Math.max(nowMs, run.updatedAt);
  const share = (ms: number): string => `${(100 * ms) / Math.max(1, endMs - run.createdAt)}%`;
  const kept = run.attempts?.length ?? 0;
  return (
    <Panel
      title="Timeline"
      note={
        run.attempt > 0 &&
        plural(run.attempt, "attempt") + (kept < run.attempt ? `, the last ${kept} shown` : "")
      }
    >
      <ol class="timeline">
        {spansOf(run, endMs).map(({ label, tone, fromMs, toMs, error }) => (
          <li key={label} data-tone={tone}>
            <span class="soft">{label}</span>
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
