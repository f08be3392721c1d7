import type { AlertDelivery, AlertRule } from "../../../shared/alerts.ts";
import { Failure, notFound } from "../../../shared/failure.ts";
import { newId, randomText } from "../../../shared/ids.ts";
import { MAX_ALERT_RULES } from "../../../shared/limits.ts";
import { once } from "../runs/once.ts";
import type { Transaction } from "../transaction.ts";
import { abandonDeliveries, isBackedUp, send } from "./deliveries.ts";
import { rememberGroup } from "./failures.ts";
import {
  CHECK_EFFECT,
  DELIVERIES,
  RULES,
  type RuleSettings,
  type StoredDelivery,
  type StoredRule,
  watchesFailures,
} from "./records.ts";
import { SECRET_PREFIX } from "./webhook.ts";

interface RuleRef {
  id: string;
  requestKey?: string;
}

interface RuleInput<Settings> {
  settings: Settings;
  /** Error groups that were seen before, and so are not new. */
  knownGroups?: string[];
  requestKey?: string;
}

type KeepingTarget = Omit<RuleSettings, "target"> & Partial<Pick<RuleSettings, "target">>;

function viewOf(rule: StoredRule): AlertRule {
  const { id, name, event, tasks, queues, after, interval, active, createdAt } = rule;
  const target =
    rule.target.type === "task"
      ? rule.target
      : { type: rule.target.type, origin: new URL(rule.target.url).origin };
  return { id, name, event, target, tasks, queues, after, interval, active, createdAt: new Date(createdAt) };
}

function deliveryView({ dueAt: _dueAt, createdAt, ...delivery }: StoredDelivery): AlertDelivery {
  return { ...delivery, createdAt: new Date(createdAt) };
}

function requireRule(tx: Transaction, id: string): StoredRule {
  const rule = tx.documents(RULES).get(id);
  if (!rule) throw notFound("Alert rule");
  return rule;
}

function saveRule(tx: Transaction, rule: StoredRule, knownGroups: string[] = []): AlertRule {
  tx.documents(RULES).save(rule);
  for (const group of knownGroups) rememberGroup(tx, rule, group);
  if (rule.active && !watchesFailures(rule)) tx.effects.add(CHECK_EFFECT, rule.id);
  return viewOf(rule);
}

const NO_NEWS = { digest: undefined, absentSince: undefined, firing: undefined };

export const alertOperations = {
  createAlertRule(
    tx: Transaction,
    { settings, knownGroups, requestKey }: RuleInput<RuleSettings>,
  ): AlertRule & { secret: string } {
    const { value: id } = once(tx, "alert-rule", { requestKey }, () => {
      if (tx.documents(RULES).all().length >= MAX_ALERT_RULES)
        throw new Failure(422, `An environment has at most ${MAX_ALERT_RULES} alert rules`);
      const secret = SECRET_PREFIX + btoa(randomText(48, tx.random));
      const made = { id: newId("alert", tx.now, tx.random), secret, active: true, createdAt: tx.now };
      return saveRule(tx, { ...settings, ...made }, knownGroups).id;
    });
    const rule = requireRule(tx, id);
    return { ...viewOf(rule), secret: rule.secret };
  },

  updateAlertRule(
    tx: Transaction,
    { id, settings, knownGroups }: RuleRef & RuleInput<KeepingTarget>,
  ): AlertRule {
    const rule = requireRule(tx, id);
    const { name, event, tasks, queues, after, interval, origin, target = rule.target } = settings;
    if (event !== rule.event) Object.assign(rule, NO_NEWS);
    if (target.type === "task") abandonDeliveries(tx, id, "The rule's target was changed to a task");
    Object.assign(rule, { name, event, tasks, queues, after, interval, origin, target });
    return saveRule(tx, rule, knownGroups);
  },

  getAlertRule: (tx: Transaction, { id }: RuleRef): AlertRule => viewOf(requireRule(tx, id)),

  listAlertRules: (tx: Transaction): AlertRule[] => tx.documents(RULES).all().map(viewOf),

  setAlertRuleActive: (tx: Transaction, { id, active }: RuleRef & { active: boolean }): AlertRule =>
    saveRule(tx, Object.assign(requireRule(tx, id), { active }, active ? {} : NO_NEWS)),

  deleteAlertRule: (tx: Transaction, { id, requestKey }: RuleRef): { id: string } =>
    once(tx, `delete-alert-rule/${id}`, { requestKey }, () => {
      tx.documents(RULES).delete(requireRule(tx, id).id);
      abandonDeliveries(tx, id, "The rule was deleted");
      return { id };
    }).value,

  testAlertRule: (tx: Transaction, { id, requestKey }: RuleRef): { id: string } =>
    once(tx, `test-alert-rule/${id}`, { requestKey }, () => {
      const rule = requireRule(tx, id);
      if (isBackedUp(tx, rule)) throw new Failure(422, "This rule's earlier messages are still undelivered");
      return {
        id: send(tx, rule, "test", { status: "firing", summary: "This is a test", page: "alerts" }).id,
      };
    }).value,

  /** Oldest first. */
  listAlertDeliveries: (tx: Transaction): AlertDelivery[] => tx.documents(DELIVERIES).all().map(deliveryView),
};
