/** Rate limits and budgets. Both bound an amount within a sliding window, and are together called metered limits. */
import { DAY, parseDuration } from "./durations.ts";
import { MAX_LIMIT_PERIOD_MS, MAX_METERED_LIMITS_PER_TASK, MAX_NAME_LENGTH } from "./limits.ts";

export type MeteredKind = "rate" | "budget";
export type Singleton = "skip" | "replace";

export interface RateLimitManifest {
  name: string;
  /** The most in any one period, over all keys. */
  total?: number;
  /** The most in any one period for each concurrency key. Runs without a key share one allowance. */
  perKey?: number;
  /** A duration such as `1m`, or seconds. */
  period: string | number;
}

export interface BudgetManifest extends RateLimitManifest {
  /** What a run reserves when it starts. */
  estimate?: number;
  /** With `tokens`, calls through the AI SDK are charged by themselves. Any other unit is a label. */
  unit?: string;
}

export interface FlowControl {
  rateLimits?: RateLimitManifest[];
  budgets?: BudgetManifest[];
  singleton?: Singleton;
}

/** A task's word that a limit has no room for a while. Without `limit`, it speaks of all its rate limits. */
export interface Exhaustion {
  limit?: { kind: MeteredKind; name: string };
  forMs: number;
  isForKey?: boolean;
}

/** The limit that keeps a queued run from starting. */
export interface Hold<Time = number> {
  type: "rateLimit" | "budget";
  name: string;
  /** `exhausted`: a task has paused the limit. */
  reason: "total" | "perKey" | "exhausted";
  /** When the limit next has room. Absent if that takes the end of another run, or an operator. */
  until?: Time;
}

export function periodMsOf(period: unknown): number | undefined {
  if (typeof period === "number") return Math.round(period * 1000);
  return typeof period === "string" ? parseDuration(period) : undefined;
}

export function isAmount(value: unknown): value is number {
  return typeof value === "number" && value >= 0 && value <= Number.MAX_SAFE_INTEGER;
}

const isLabel = (value: unknown): boolean =>
  typeof value === "string" && value !== "" && value.length <= MAX_NAME_LENGTH + "task/".length;

const RATE_OPTIONS = ["name", "total", "perKey", "period"];
const OPTIONS = { rate: RATE_OPTIONS, budget: [...RATE_OPTIONS, "estimate", "unit"] };
export const METERED_NOUNS = { rate: "Rate limit", budget: "Budget" };

function faultInOptions(kind: MeteredKind, limit: BudgetManifest): string | undefined {
  const unknown = Object.keys(limit).find((option) => !OPTIONS[kind].includes(option));
  if (unknown !== undefined) return `${unknown} is not one of its options (${OPTIONS[kind].join(", ")})`;
  if (limit.total === undefined && limit.perKey === undefined) return "give total, perKey or both";
  for (const bound of ["total", "perKey"] as const) {
    const value = limit[bound];
    if (value === undefined) continue;
    if (!isAmount(value) || value === 0) return `${bound} must be a number above 0`;
    if (kind === "rate" && !Number.isInteger(value)) return `${bound} must be a whole number`;
  }
  const periodMs = periodMsOf(limit.period) ?? 0;
  if (!(periodMs >= 1 && periodMs <= MAX_LIMIT_PERIOD_MS))
    return `period must be a duration such as "1m", or seconds, from 1 ms to ${MAX_LIMIT_PERIOD_MS / DAY} days`;
  if (limit.estimate !== undefined && !isAmount(limit.estimate))
    return "estimate must be a number, 0 or more";
  return limit.unit === undefined || isLabel(limit.unit) ? undefined : "unit must be a short text";
}

export function faultInLimit(kind: MeteredKind, limit: BudgetManifest): string | undefined {
  if (!isLabel(limit?.name))
    return `${METERED_NOUNS[kind]}: name must have 1 to ${MAX_NAME_LENGTH} characters`;
  const fault = faultInOptions(kind, limit);
  return fault && `${METERED_NOUNS[kind]} "${limit.name}": ${fault}`;
}

export function meteredLimitsOf(task: FlowControl): [MeteredKind, BudgetManifest][] {
  return [
    ...(task.rateLimits ?? []).map((limit): [MeteredKind, BudgetManifest] => ["rate", limit]),
    ...(task.budgets ?? []).map((limit): [MeteredKind, BudgetManifest] => ["budget", limit]),
  ];
}

/** What is wrong with the tasks' settings, each alone or taken together. */
export function faultInFlowControl(tasks: (FlowControl & { id: string })[]): string | undefined {
  const settingsById = new Map<string, string>();
  for (const task of tasks) {
    if (![undefined, "skip", "replace"].includes(task.singleton))
      return `Task ${task.id}: singleton must be "skip" or "replace"`;
    const limits = meteredLimitsOf(task);
    if (limits.length > MAX_METERED_LIMITS_PER_TASK)
      return `Task ${task.id}: at most ${MAX_METERED_LIMITS_PER_TASK} rate limits and budgets are allowed`;
    const listed = new Set<string>();
    for (const [kind, limit] of limits) {
      const fault = faultInLimit(kind, limit);
      if (fault) return `Task ${task.id}: ${fault}`;
      const id = `${METERED_NOUNS[kind]} "${limit.name}"`;
      if (listed.has(id)) return `Task ${task.id}: ${id} is listed twice`;
      const { total, perKey, period, estimate = 0, unit } = limit;
      const settings = JSON.stringify([total, perKey, periodMsOf(period), estimate, unit]);
      if ((settingsById.get(id) ?? settings) !== settings)
        return `${id} is declared twice, with different settings`;
      listed.add(id);
      settingsById.set(id, settings);
    }
  }
  return undefined;
}
