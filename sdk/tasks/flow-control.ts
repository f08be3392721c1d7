import {
  type BudgetManifest,
  type Exhaustion,
  type FlowControl,
  faultInFlowControl,
  faultInLimit,
  isAmount,
  type MeteredKind,
  periodMsOf,
  type RateLimitManifest,
  type Singleton,
} from "../../shared/flow-control.ts";
import { matchAcrossCopies } from "../core/copies.ts";
import { requireAttempt } from "./current-attempt.ts";

/** A date, a duration such as `30s`, seconds, or the text of a `Retry-After` header. */
export type ExhaustedUntil = Date | string | number;

export interface ExhaustedOptions {
  /** Holds back only the runs with this run's concurrency key. */
  perKey?: boolean;
}

function timeOf(until: ExhaustedUntil): number {
  if (until instanceof Date) return until.getTime();
  const text = String(until);
  const delayMs = periodMsOf(/^\d+(\.\d+)?$/.test(text) ? Number(text) : until);
  if (delayMs !== undefined) return Date.now() + delayMs;
  // Date.parse alone reads text such as "soon 1" as a day in 2001.
  return /\d{4}/.test(text) ? Date.parse(text) : Number.NaN;
}

/**
 * Throw this to hold back every run under the task's rate limits, and to retry this one then without using an attempt.
 *
 * @example
 * if (response.status === 429) throw new LimitExhaustedError(response.headers.get("retry-after") ?? "30s");
 */
export class LimitExhaustedError extends Error {
  static {
    matchAcrossCopies(this, "LimitExhaustedError");
  }

  override readonly name = "LimitExhaustedError";
  readonly untilMs: number;
  readonly perKey?: boolean;
  readonly limit?: Exhaustion["limit"];

  constructor(until: ExhaustedUntil, { perKey, limit }: ExhaustedOptions & Pick<Exhaustion, "limit"> = {}) {
    const date = new Date(timeOf(until));
    if (Number.isNaN(date.getTime()))
      throw new TypeError(`A limit is exhausted until a date, a duration or seconds, not ${String(until)}`);
    super(`${limit ? `"${limit.name}"` : "The rate limit"} is exhausted until ${date.toISOString()}`);
    this.untilMs = date.getTime();
    this.perKey = perKey;
    this.limit = limit;
  }
}

export interface RateLimit extends Readonly<RateLimitManifest> {
  /** An error to throw. It holds back every run under this limit, and retries this one then without using an attempt. */
  exhausted(until: ExhaustedUntil, options?: ExhaustedOptions): LimitExhaustedError;
}

export interface Budget extends RateLimit, Readonly<BudgetManifest> {
  /** Reports what the current run has used. Its task must list this budget. */
  spend(amount: number): void;
}

type OneOrMore<T> = T | T[];

export interface FlowControlOptions {
  /** Bounds how often runs start: a limit of the task's own, or ones shared through `rateLimit`. */
  rateLimit?: OneOrMore<Omit<RateLimitManifest, "name"> | RateLimit>;
  /** Bounds what runs spend. */
  budget?: OneOrMore<Budget>;
  /** While a run with the same concurrency key is unfinished, a trigger returns it (`skip`) or cancels it (`replace`). */
  singleton?: Singleton;
}

function declare<Options extends BudgetManifest>(kind: MeteredKind, options: Options): Options & RateLimit {
  const fault = faultInLimit(kind, options);
  if (fault) throw new TypeError(fault);
  const limit = { kind, name: options.name };
  const exhausted: RateLimit["exhausted"] = (until, more) =>
    new LimitExhaustedError(until, { ...more, limit });
  return { ...options, exhausted };
}

/**
 * Declares a limit on starts that several tasks may share.
 *
 * @example
 * const vendor = rateLimit({ name: "vendor", total: 100, perKey: 10, period: "1m" });
 */
export function rateLimit(options: RateLimitManifest): RateLimit {
  return declare("rate", options);
}

/**
 * Declares a limit on what runs spend, in any unit.
 *
 * @example
 * const tokens = budget({ name: "tokens", unit: "tokens", perKey: 1_000_000, period: "1d", estimate: 4000 });
 */
export function budget(options: BudgetManifest): Budget {
  const declared = declare("budget", options);
  const spend = (amount: number): void => {
    if (!isAmount(amount)) throw new TypeError(`spend takes a number, 0 or more, not ${String(amount)}`);
    requireAttempt("budget.spend").spend(declared.name, amount);
  };
  return { ...declared, spend };
}

export function flowControlOf(id: string, options: FlowControlOptions): FlowControl {
  const manifestsOf = (given: OneOrMore<object> | undefined, defaults = {}): BudgetManifest[] | undefined => {
    const manifests = [given ?? []].flat().map((limit: Partial<Budget>) => {
      if (typeof limit !== "object")
        throw new TypeError(`Task ${id}: a rate limit or budget must be an object`);
      const { exhausted: _exhausted, spend, ...manifest } = limit;
      if (spend && "name" in defaults) throw new TypeError(`Task ${id}: a budget was given as its rateLimit`);
      return { ...defaults, ...manifest } as BudgetManifest;
    });
    return manifests.length > 0 ? manifests : undefined;
  };
  const flowControl = {
    rateLimits: manifestsOf(options.rateLimit, { name: `task/${id}` }),
    budgets: manifestsOf(options.budget),
    singleton: options.singleton,
  };
  const fault = faultInFlowControl([{ id, ...flowControl }]);
  if (fault) throw new TypeError(fault);
  return flowControl;
}
