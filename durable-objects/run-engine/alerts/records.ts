import type { AlertDelivery, AlertedError, AlertRuleOptions } from "../../../shared/alerts.ts";
import { parseDuration } from "../../../shared/durations.ts";
import type { Collection } from "../store/documents.ts";

export interface RuleSettings extends AlertRuleOptions {
  interval: string;
  /** Where the server was reached, for links to the dashboard. */
  origin: string;
}

export interface StoredRule extends RuleSettings {
  id: string;
  secret: string;
  active: boolean;
  createdAt: number;
  lastSentAt?: number;
  /** The failures since its last message. */
  digest?: { count: number; errors: AlertedError[] };
  /** When a check first found no runner. */
  absentSince?: number;
  /** The queues, or the absence, that it has reported and not yet resolved. */
  firing?: string[];
}

export interface StoredDelivery extends Omit<AlertDelivery, "createdAt"> {
  createdAt: number;
  /** Of its next attempt. */
  dueAt: number;
}

export const RULES: Collection<StoredRule> = { table: "alert_rules" };
export const DELIVERIES: Collection<StoredDelivery> = { table: "alert_deliveries" };

/** The id of each of these two is a rule's. */
export const DIGEST_TIMER = "alert-digest";
export const CHECK_EFFECT = "alert-check";
/** There is one, so slow webhooks take only one of the object's six connections. */
export const DELIVER_EFFECT = "alert-deliver";

export function millisecondsOf(duration: string | undefined): number {
  return parseDuration(duration ?? "") ?? 0;
}

export function quietUntil({ lastSentAt, interval }: StoredRule): number {
  return lastSentAt === undefined ? 0 : lastSentAt + millisecondsOf(interval);
}

export function watchesFailures({ event }: AlertRuleOptions): boolean {
  return event === "run.failed" || event === "error.new";
}

/** Whether the rule is about this work. See `loop-guard.ts`. */
export function covers(
  { tasks, queues, target }: StoredRule,
  { task, queue }: { task: string; queue: string },
  isFromAlert: boolean | undefined,
): boolean {
  if (target.type === "task" && (isFromAlert || target.task === task)) return false;
  return (tasks?.includes(task) ?? true) && (queues?.includes(queue) ?? true);
}
