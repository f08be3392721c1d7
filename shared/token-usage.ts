import { MAX_MODELS_PER_RUN } from "./limits.ts";

/** What one call to a model took, or the sum of several. */
export interface TokenUsage {
  model: string;
  calls: number;
  inputTokens: number;
  outputTokens: number;
  /** US dollars, of those calls whose provider reported a cost. */
  cost?: number;
}

/** Sums by model. Those beyond the limit share one entry, so that the total stays right. */
export function sumUsage(usages: TokenUsage[]): TokenUsage[] {
  const sums = new Map<string, TokenUsage>();
  for (const usage of usages) {
    const model = sums.has(usage.model) || sums.size < MAX_MODELS_PER_RUN - 1 ? usage.model : "(other)";
    const sum = sums.get(model) ?? { model, calls: 0, inputTokens: 0, outputTokens: 0 };
    sum.calls += usage.calls;
    sum.inputTokens += usage.inputTokens;
    sum.outputTokens += usage.outputTokens;
    if (usage.cost !== undefined) sum.cost = (sum.cost ?? 0) + usage.cost;
    sums.set(model, sum);
  }
  return [...sums.values()];
}

export interface Period {
  from: number;
  to?: number;
}

/** An attempt's totals so far. Each replaces the last, so one that comes twice counts once. */
export interface AttemptTotals {
  usage?: TokenUsage[];
  /** Waits so short that the run kept its slot, of which the engine would not otherwise know. */
  pauses?: Period[];
  /** What its code has reported to budgets. A report always comes with the `usage` so far. */
  spent?: { budget: string; amount: number }[];
}
