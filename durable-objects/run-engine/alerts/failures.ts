/** Rules about failures count them in a digest, which a timer sends: so a burst makes a few messages. */
import { summarizeError } from "../../../shared/api-objects.ts";
import { DAY, MINUTE } from "../../../shared/durations.ts";
import { errorGroupOf, failureOf } from "../../../shared/error-group.ts";
import {
  ALERT_GATHER_MS,
  ERROR_GROUP_MEMORY_MS,
  MAX_ALERT_ITEMS,
  MAX_ALERT_TEXT_LENGTH,
} from "../../../shared/limits.ts";
import { PUBLIC_STATUS, type RunError } from "../../../shared/run.ts";
import { toStorableText } from "../../../shared/text.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { isBackedUp, send } from "./deliveries.ts";
import {
  covers,
  DIGEST_TIMER,
  millisecondsOf,
  quietUntil,
  RULES,
  type StoredRule,
  watchesFailures,
} from "./records.ts";

/** Says whether the group was new to the rule. One that keeps failing is written once a day. */
export function rememberGroup(tx: Transaction, rule: StoredRule, group: string): boolean {
  const key = ["error-group", rule.id, group] as const;
  const seenAt = tx.expiringValues.get<number>(key);
  if (seenAt === undefined || tx.now - seenAt > DAY)
    tx.expiringValues.set(key, tx.now, tx.now + ERROR_GROUP_MEMORY_MS);
  return seenAt === undefined;
}

function textOf(error: RunError): string {
  const { name, message } = summarizeError(error);
  return toStorableText(`${name || "Error"}: ${message}`.slice(0, MAX_ALERT_TEXT_LENGTH));
}

function addToDigest(
  tx: Transaction,
  rule: StoredRule,
  run: EngineRun,
  error: RunError,
  group: string,
): void {
  if (!rule.digest) {
    rule.digest = { count: 0, errors: [] };
    const gathered = tx.now + Math.min(ALERT_GATHER_MS, millisecondsOf(rule.interval));
    tx.timers.set(DIGEST_TIMER, rule.id, Math.max(gathered, quietUntil(rule)));
  }
  rule.digest.count++;
  const { errors } = rule.digest;
  const { id: runId, task, status } = run;
  const named = errors.find((it) => it.group === group && it.task === task);
  if (named) named.count++;
  else if (errors.length < MAX_ALERT_ITEMS)
    errors.push({ group, count: 1, message: textOf(error), task, status: PUBLIC_STATUS[status], runId });
  tx.documents(RULES).save(rule);
}

export function noteFailure(tx: Transaction, run: EngineRun): void {
  const error = failureOf(run);
  if (!error) return;
  let group: string | undefined;
  for (const rule of tx.documents(RULES).all()) {
    if (!watchesFailures(rule) || !covers(rule, run, run.state.isFromAlert)) continue;
    group ??= errorGroupOf(error).id;
    const isNews = rule.event === "run.failed" || rememberGroup(tx, rule, group);
    if (isNews && rule.active) addToDigest(tx, rule, run, error, group);
  }
}

export function sendDigest(tx: Transaction, ruleId: string): void {
  const rule = tx.documents(RULES).get(ruleId);
  if (!rule?.digest) return;
  if (isBackedUp(tx, rule)) return tx.timers.set(DIGEST_TIMER, ruleId, tx.now + MINUTE);
  const { count } = rule.digest;
  const errors = rule.digest.errors.toSorted((a, b) => b.count - a.count);
  const plural = count === 1 ? "" : "s";
  const summary =
    rule.event === "run.failed" ? `${count} run${plural} failed` : `${count} new error${plural}`;
  const page = count === 1 ? `runs/${errors[0]?.runId}` : "errors";
  send(tx, rule, rule.event, { status: "firing", summary, count, errors, page });
  tx.documents(RULES).save(Object.assign(rule, { digest: undefined, lastSentAt: tx.now }));
}
