import type { AlertMessage } from "../../../shared/alerts.ts";
import { SECOND } from "../../../shared/durations.ts";
import { newId } from "../../../shared/ids.ts";
import {
  MAX_ALERT_ATTEMPTS,
  MAX_ALERT_BACKOFF_MS,
  MAX_ALERTS_KEPT,
  MAX_PENDING_ALERTS_PER_RULE,
} from "../../../shared/limits.ts";
import { jsonPacket } from "../../../shared/packets.ts";
import { createRun } from "../runs/create.ts";
import type { Transaction } from "../transaction.ts";
import { noteNamedToAlertTask } from "./loop-guard.ts";
import { DELIVER_EFFECT, DELIVERIES, type StoredDelivery, type StoredRule } from "./records.ts";

type News = Omit<AlertMessage["data"], "rule" | "environment" | "url"> & {
  /** The dashboard's page, within the environment. */
  page: string;
};

/** The one that is due soonest comes first. */
export function pendingDeliveries(tx: Transaction, ruleId?: string): StoredDelivery[] {
  return tx
    .documents(DELIVERIES)
    .pending()
    .filter(({ message }) => ruleId === undefined || message.data.rule.id === ruleId)
    .toSorted((a, b) => a.dueAt - b.dueAt);
}

/** Such a rule keeps its news, to send as one message once its webhook answers again. */
export function isBackedUp(tx: Transaction, rule: StoredRule): boolean {
  return pendingDeliveries(tx, rule.id).length >= MAX_PENDING_ALERTS_PER_RULE;
}

export function planDelivery(tx: Transaction): void {
  const [next] = pendingDeliveries(tx);
  if (next) tx.effects.add(DELIVER_EFFECT, "", next.dueAt);
}

function triggerTask(tx: Transaction, delivery: StoredDelivery, task: string): void {
  const { message } = delivery;
  delivery.runId = createRun(tx, { task, payload: jsonPacket(message) }, { isFromAlert: true }).id;
  delivery.status = "DELIVERED";
  delivery.attempts = 1;
  for (const { runId } of message.data.errors ?? []) noteNamedToAlertTask(tx, runId);
}

/** Stores a message, in the transaction that takes its news from the rule. */
export function send(
  tx: Transaction,
  rule: StoredRule,
  type: AlertMessage["type"],
  { page, ...news }: News,
): StoredDelivery {
  const { id, slug, project } = tx.environment;
  const data = {
    ...news,
    rule: { id: rule.id, name: rule.name },
    environment: { id, slug, project: project.slug },
    url: `${rule.origin}/dashboard/${id}/${page}`,
  };
  const delivery: StoredDelivery = {
    id: newId("msg", tx.now, tx.random),
    status: "PENDING",
    attempts: 0,
    message: { type, timestamp: new Date(tx.now).toISOString(), data },
    createdAt: tx.now,
    dueAt: tx.now,
  };
  if (rule.target.type === "task") triggerTask(tx, delivery, rule.target.task);
  tx.documents(DELIVERIES).keepNewest(MAX_ALERTS_KEPT - 1);
  tx.documents(DELIVERIES).save(delivery);
  planDelivery(tx);
  return delivery;
}

/** `error` is absent if the webhook took the message. */
export function settleAttempt(tx: Transaction, id: string, error: string | undefined): void {
  const delivery = tx.documents(DELIVERIES).get(id);
  if (delivery?.status === "PENDING") {
    delivery.error = error;
    delivery.dueAt = tx.now + Math.min(SECOND * 3 ** delivery.attempts++, MAX_ALERT_BACKOFF_MS);
    if (error === undefined) delivery.status = "DELIVERED";
    else if (delivery.attempts >= MAX_ALERT_ATTEMPTS) delivery.status = "FAILED";
    tx.documents(DELIVERIES).save(delivery);
  }
  planDelivery(tx);
}

export function abandonDeliveries(tx: Transaction, ruleId: string, error: string): void {
  for (const delivery of pendingDeliveries(tx, ruleId))
    tx.documents(DELIVERIES).save(Object.assign(delivery, { status: "FAILED", error }));
}
