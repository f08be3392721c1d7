/**
 * Whether rate limits and budgets have room for a run, and if not, when they will. `charges.ts` records what runs use.
 *
 * A lane does not name its metered limits. They are those of its task in the current version, so a deploy reaches
 * the runs that are already queued. A timer is set only for a lane that is held.
 */
import { type Hold, meteredLimitsOf } from "../../../shared/flow-control.ts";
import type { LaneGroup } from "../store/lanes.ts";
import { chargedSince, lastChargeToOutwait, meterOf, reservedOn, rounded } from "../store/meters.ts";
import type { ExpiringKey } from "../store/values.ts";
import type { Transaction } from "../transaction.ts";
import { findTask } from "./builds.ts";
import { boundOf, findLimit, type Limit, type Metering } from "./limits.ts";

/** Its id is a concurrency key, whose parked lanes may have room again. */
export const KEY_REFILL_TIMER = "key-refill";
/** Its id is a lane group whose runs can never fit a budget. */
export const UNFIT_TIMER = "unfit";

export type MeteredLimit = Limit & { metering: Metering };

/** The least room that admits a run with no estimate. */
const ANY_ROOM = 1e-6;

export function limitsOfTask(tx: Transaction, task: string, version?: string): MeteredLimit[] {
  if (!tx.meteredTasks.has(task)) return [];
  const manifest = findTask(tx, task) ?? findTask(tx, task, version);
  return meteredLimitsOf(manifest ?? {}).flatMap(
    ([kind, { name }]) => (findLimit(tx, kind, name) as MeteredLimit | undefined) ?? [],
  );
}

/** The limits in which the group's runs need room. */
export function limitsOfGroup(tx: Transaction, group: LaneGroup): MeteredLimit[] {
  if (group.resumes === "reserved" || (group.executor && !group.resumes)) return [];
  const limits = limitsOfTask(tx, group.task, group.version ?? group.pin);
  return group.resumes ? limits.filter(({ kind }) => kind === "budget") : limits;
}

export function needOf({ kind, metering }: MeteredLimit): number {
  return kind === "rate" ? 1 : (metering.estimate ?? 0);
}

export function exhaustionKeyOf(limit: Limit, key: string): ExpiringKey {
  return ["exhausted", limit.id, String(limit.resetAt ?? 0), key];
}

/** Why no run can ever start under the limit. An override below the estimate only holds runs, since it can be reset. */
export function whyUnfit(limit: MeteredLimit): string | undefined {
  for (const bound of ["total", "perKey"] as const) {
    const most = Math.max(limit.declared[bound] ?? Infinity, boundOf(limit, bound));
    if (needOf(limit) > most)
      return `The run's estimate of ${needOf(limit)} can never fit budget "${limit.name}", whose ${bound} is ${most}`;
  }
  return undefined;
}

/** Reads each meter once. Without a key, its methods ask about the limits' totals. */
export class Meters {
  readonly #tx: Transaction;
  readonly #taken = new Map<string, number>();

  constructor(tx: Transaction) {
    this.#tx = tx;
  }

  #isFull(limit: MeteredLimit, key?: string): boolean {
    const bound = boundOf(limit, key === undefined ? "total" : "perKey");
    if (bound === Infinity) return false;
    const { sql, now } = this.#tx;
    const meter = meterOf(limit.id, key);
    const taken =
      this.#taken.get(meter) ??
      chargedSince(sql, meter, now - limit.metering.periodMs) +
        (limit.kind === "budget" ? reservedOn(sql, meter) : 0);
    this.#taken.set(meter, taken);
    return rounded(bound - taken) < Math.max(rounded(needOf(limit)), ANY_ROOM);
  }

  #exhaustedUntil(limit: MeteredLimit, key?: string): number | undefined {
    const { now, expiringValues } = this.#tx;
    if (key === undefined) return (limit.exhaustedUntil ?? 0) > now ? limit.exhaustedUntil : undefined;
    return (limit.keysExhaustedUntil ?? 0) > now
      ? expiringValues.get(exhaustionKeyOf(limit, key))
      : undefined;
  }

  #refilledAt(limit: MeteredLimit, key?: string): number | undefined {
    const { sql, now } = this.#tx;
    const { periodMs } = limit.metering;
    const meter = meterOf(limit.id, key);
    const bound = boundOf(limit, key === undefined ? "total" : "perKey");
    const room = rounded(bound - reservedOn(sql, meter) - Math.max(rounded(needOf(limit)), ANY_ROOM));
    const at = room < 0 ? undefined : lastChargeToOutwait(sql, meter, now - periodMs, room);
    return at === undefined ? undefined : at + periodMs;
  }

  hasRoom(group: LaneGroup, key?: string): boolean {
    return limitsOfGroup(this.#tx, group).every(
      (limit) => !this.#exhaustedUntil(limit, key) && !this.#isFull(limit, key),
    );
  }

  /** Counts a run for which `hasRoom` was true, in memory alone. */
  take(group: LaneGroup, key: string): void {
    for (const limit of limitsOfGroup(this.#tx, group)) {
      for (const meter of [meterOf(limit.id), meterOf(limit.id, key)]) {
        const taken = this.#taken.get(meter);
        if (taken !== undefined) this.#taken.set(meter, taken + needOf(limit));
      }
    }
  }

  /** Of all that holds the group under any of the keys, what lasts longest. */
  holdOn(group: LaneGroup, keys: (string | undefined)[]): Hold | undefined {
    const holds: Hold[] = [];
    for (const limit of limitsOfGroup(this.#tx, group)) {
      const named = { type: limit.kind === "rate" ? "rateLimit" : "budget", name: limit.name } as const;
      for (const key of keys) {
        const until = this.#exhaustedUntil(limit, key);
        if (until) holds.push({ ...named, reason: "exhausted", until });
        if (!this.#isFull(limit, key)) continue;
        holds.push({
          ...named,
          reason: key === undefined ? "total" : "perKey",
          until: this.#refilledAt(limit, key),
        });
      }
    }
    return holds.sort((a, b) => (b.until ?? Number.MAX_VALUE) - (a.until ?? Number.MAX_VALUE))[0];
  }
}
