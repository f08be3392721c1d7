/** Rules about a state that lasts: they say once that it has begun, and once that it is over. */
import { SECOND } from "../../../shared/durations.ts";
import { MAX_ALERT_CHECK_INTERVAL_MS, MAX_ALERT_ITEMS } from "../../../shared/limits.ts";
import { ENDPOINTS, RUNNERS } from "../executors/records.ts";
import { readEngineValue } from "../store/values.ts";
import type { Transaction } from "../transaction.ts";
import { isBackedUp, send } from "./deliveries.ts";
import {
  CHECK_EFFECT,
  covers,
  millisecondsOf,
  quietUntil,
  RULES,
  type StoredRule,
  watchesFailures,
} from "./records.ts";

/** The longest wait first. */
function delayedQueues(tx: Transaction, rule: StoredRule): { name: string; waitedMs: number }[] {
  const waits = new Map<string, number>();
  for (const { group, since } of tx.lanes.waitingSince(tx.now - millisecondsOf(rule.after))) {
    if (!covers(rule, group, group.source === "alert")) continue;
    waits.set(group.queue, Math.max(waits.get(group.queue) ?? 0, tx.now - since));
  }
  return Array.from(waits, ([name, waitedMs]) => ({ name, waitedMs })).toSorted(
    (a, b) => b.waitedMs - a.waitedMs,
  );
}

/** Endpoints and `--deployed` runners start a runner only for work, so they count while they answer. */
function hasRunner(tx: Transaction): boolean {
  const runners = tx.documents(RUNNERS).all();
  const endpoints = tx.documents(ENDPOINTS).all();
  return (
    runners.some((runner) => runner.isConnected && !runner.isUnresponsive) ||
    endpoints.some((endpoint) => endpoint.wakeUps <= 1) ||
    readEngineValue(tx.sql, "unwatchedSince") === null
  );
}

/** What the rule must say, if what is wrong differs from what it last reported. */
function changeOf(tx: Transaction, rule: StoredRule, wrong: string[]): "firing" | "resolved" | undefined {
  const reported = new Set(rule.firing);
  const isResolved = wrong.length === 0 && reported.size > 0;
  if (!isResolved && wrong.every((name) => reported.has(name))) {
    rule.firing = wrong;
    return undefined;
  }
  if (tx.now < quietUntil(rule) || isBackedUp(tx, rule)) return undefined;
  rule.firing = wrong;
  rule.lastSentAt = tx.now;
  return isResolved ? "resolved" : "firing";
}

function checkQueues(tx: Transaction, rule: StoredRule): void {
  const delayed = delayedQueues(tx, rule);
  // Bounded, since the rule's row keeps the names.
  const names = delayed.map(({ name }) => name).toSorted();
  const status = changeOf(tx, rule, names.slice(0, 100 * MAX_ALERT_ITEMS));
  if (!status) return;
  const subject = names.length === 1 ? `the queue ${names[0]}` : `${names.length} queues`;
  const summary =
    status === "firing" ? `Runs have waited over ${rule.after} in ${subject}` : "The queues have caught up";
  send(tx, rule, rule.event, { status, summary, queues: delayed.slice(0, MAX_ALERT_ITEMS), page: "queues" });
}

function checkRunners(tx: Transaction, rule: StoredRule, hasOfficialCli: boolean): void {
  rule.absentSince = hasOfficialCli || hasRunner(tx) ? undefined : (rule.absentSince ?? tx.now);
  const isAbsent = rule.absentSince !== undefined && tx.now - rule.absentSince >= millisecondsOf(rule.after);
  // A runner that came and went between two messages has resolved nothing.
  if (rule.absentSince !== undefined && !isAbsent) return;
  const status = changeOf(tx, rule, isAbsent ? ["runners"] : []);
  if (!status) return;
  const summary = isAbsent ? `No runner has been connected for ${rule.after}` : "A runner is connected again";
  send(tx, rule, rule.event, { status, summary, page: "runners" });
}

export function checkCondition(tx: Transaction, ruleId: string, hasOfficialCli: boolean): void {
  const rule = tx.documents(RULES).get(ruleId);
  if (!rule?.active || watchesFailures(rule)) return;
  const before = JSON.stringify(rule);
  if (rule.event === "queue.delayed") checkQueues(tx, rule);
  else checkRunners(tx, rule, hasOfficialCli);
  if (JSON.stringify(rule) !== before) tx.documents(RULES).save(rule);
  const pauseMs = Math.min(Math.max(millisecondsOf(rule.after) / 4, SECOND), MAX_ALERT_CHECK_INTERVAL_MS);
  tx.effects.add(CHECK_EFFECT, ruleId, tx.now + Math.ceil(pauseMs));
}
