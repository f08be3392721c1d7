import { MAX_WAITS_KEPT } from "../../../shared/limits.ts";
import { type AttemptTotals, sumUsage, type TokenUsage } from "../../../shared/token-usage.ts";
import { chargeSpending } from "../queues/charges.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";

/** More exports than the official runtime has in flight or retries at once. */
const REMEMBERED_EXPORTS = 32;

export function applyTotals(tx: Transaction, run: EngineRun, totals: AttemptTotals): void {
  chargeSpending(tx, run, totals);
  const { usage, pauses } = totals;
  const { state } = run;
  if (usage) {
    if (state.earlierUsage?.before !== run.attempt)
      state.earlierUsage = { before: run.attempt, usage: run.usage ?? [] };
    run.usage = sumUsage([...state.earlierUsage.usage, ...usage]);
  }
  if (pauses) {
    const byStart = new Map([...pauses, ...(run.waits ?? [])].map((wait) => [wait.from, wait]));
    run.waits = [...byStart.values()].sort((a, b) => a.from - b.from).slice(-MAX_WAITS_KEPT);
  }
  tx.runs.save(run);
}

/** For the official runtime, which reports tokens only in its spans. A repeat with the same key changes nothing. */
export function addUsage(tx: Transaction, input: { runId: string; usage: TokenUsage[]; key: string }): void {
  const run = tx.runs.find(input.runId);
  if (!run || run.state.usageKeys?.includes(input.key)) return;
  run.state.usageKeys = [...(run.state.usageKeys ?? []), input.key].slice(-REMEMBERED_EXPORTS);
  run.usage = sumUsage([...(run.usage ?? []), ...input.usage]);
  tx.runs.save(run);
}
