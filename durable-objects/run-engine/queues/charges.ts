/**
 * What runs take from rate limits and budgets. A start is charged as it is dispatched. A reservation lasts from
 * then until the attempt ends, waits included, and shrinks by what the run reports, which is charged at once.
 */
import type { Exhaustion } from "../../../shared/flow-control.ts";
import { MAX_LIMIT_PERIOD_MS, MAX_ROWS_PER_TRANSACTION, MIN_EXHAUSTION_MS } from "../../../shared/limits.ts";
import type { AttemptTotals } from "../../../shared/token-usage.ts";
import type { LaneGroup } from "../store/lanes.ts";
import { addCharge, changeReserved, meterOf, takeBackStart } from "../store/meters.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { findLimit, LIMITS } from "./limits.ts";
import { exhaustionKeyOf, limitsOfGroup, limitsOfTask, type MeteredLimit, needOf } from "./metering.ts";

function metersOf(run: EngineRun, limitId: string): string[] {
  return [meterOf(limitId), meterOf(limitId, run.concurrencyKey ?? "")];
}

function charge(tx: Transaction, run: EngineRun, limit: MeteredLimit, amount: number): void {
  for (const meter of metersOf(run, limit.id))
    addCharge(tx.sql, meter, amount, tx.now, limit.metering.periodMs);
}

function noteRoom(tx: Transaction, run: EngineRun): void {
  tx.runs.saveState(run);
  tx.lanes.unparkKey(run.concurrencyKey ?? "");
  tx.wantsDispatch = true;
}

function setReserved(tx: Transaction, run: EngineRun, limitId: string, amount: number): void {
  const { [limitId]: before = 0, ...others } = run.state.reserved ?? {};
  if (amount === before) return;
  const runs = Math.sign(amount) - Math.sign(before);
  for (const meter of metersOf(run, limitId)) changeReserved(tx.sql, meter, amount - before, runs);
  if (amount > 0) others[limitId] = amount;
  run.state.reserved = Object.keys(others).length > 0 ? others : undefined;
  if (amount < before) noteRoom(tx, run);
}

export function chargeStart(tx: Transaction, run: EngineRun, group: LaneGroup): void {
  const { state } = run;
  state.chargedStart = undefined;
  for (const limit of limitsOfGroup(tx, group)) {
    state.hasLent = undefined;
    if (limit.kind === "budget") setReserved(tx, run, limit.id, needOf(limit));
    else {
      charge(tx, run, limit, 1);
      (state.chargedStart ??= { at: tx.now, limitIds: [] }).limitIds.push(limit.id);
    }
  }
}

/** Only on the runner's own word that it never began: one that is merely silent may yet begin. */
export function refundStart(tx: Transaction, run: EngineRun): void {
  const start = run.state.chargedStart;
  if (!start) return;
  run.state.chargedStart = undefined;
  for (const meter of start.limitIds.flatMap((id) => metersOf(run, id)))
    takeBackStart(tx.sql, meter, start.at);
  noteRoom(tx, run);
}

export function releaseReservations(tx: Transaction, run: EngineRun): void {
  for (const limitId of Object.keys(run.state.reserved ?? {})) setReserved(tx, run, limitId, 0);
}

/** The run, and those that wait for it, could otherwise hold the very budget that its child waits for. */
export function lendReservations(tx: Transaction, parent: EngineRun): void {
  let run: EngineRun | undefined = parent;
  for (let depth = 0; run && depth < MAX_ROWS_PER_TRANSACTION; depth++) {
    if (run.state.reserved) run.state.hasLent = true;
    releaseReservations(tx, run);
    run = run.resumesParent && run.parentId ? tx.runs.find(run.parentId) : undefined;
  }
}

/** Charges what the attempt's totals have grown by, so totals that come twice or late change nothing. */
export function chargeSpending(
  tx: Transaction,
  run: EngineRun,
  { spent = [], usage = [] }: AttemptTotals,
): void {
  const amounts = new Map(spent.map(({ budget, amount }) => [budget, amount]));
  const tokens = usage.reduce((sum, it) => sum + it.inputTokens + it.outputTokens, 0);
  for (const { name, metering } of tokens > 0 ? limitsOfTask(tx, run.task, run.version) : []) {
    if (metering.unit === "tokens") amounts.set(name, (amounts.get(name) ?? 0) + tokens);
  }
  const { state } = run;
  for (const [name, amount] of amounts) {
    const limit = findLimit(tx, "budget", name) as MeteredLimit | undefined;
    if (state.charged?.attempt !== run.attempt) state.charged = { attempt: run.attempt, amounts: {} };
    const growth = limit ? amount - (state.charged.amounts[limit.id] ?? 0) : 0;
    if (!limit || growth <= 0) continue;
    state.charged.amounts[limit.id] = amount;
    charge(tx, run, limit, growth);
    setReserved(tx, run, limit.id, Math.max((state.reserved?.[limit.id] ?? 0) - growth, 0));
  }
}

/** Holds back the runs under the limits, and gives the delay before the run is queued again. A pause is never shortened. */
export function exhaustLimits(
  tx: Transaction,
  run: EngineRun,
  { limit: named, forMs, isForKey }: Exhaustion,
): number {
  const delayMs = Math.ceil(Math.min(Math.max(forMs, MIN_EXHAUSTION_MS), MAX_LIMIT_PERIOD_MS));
  const until = tx.now + delayMs;
  const own = limitsOfTask(tx, run.task, run.version);
  const limits = named
    ? [findLimit(tx, named.kind, named.name) ?? []].flat()
    : own.filter(({ kind }) => kind === "rate");
  for (const limit of limits) {
    const field = isForKey ? "keysExhaustedUntil" : "exhaustedUntil";
    limit[field] = Math.max(limit[field] ?? 0, until);
    tx.documents(LIMITS).save(limit);
    const key = exhaustionKeyOf(limit, run.concurrencyKey ?? "");
    if (isForKey && until > (tx.expiringValues.get<number>(key) ?? 0))
      tx.expiringValues.set(key, until, until);
  }
  // Held in its queue, it keeps its place, and goes on at once if an operator ends the pause.
  return own.some((limit) => limits.includes(limit)) ? 0 : delayMs;
}
