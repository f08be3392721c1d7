import { readSettings } from "../../../shared/settings.ts";
import type { Feature, Host } from "../feature.ts";
import { CLI_SOCKET_TAG } from "../official-cli/sockets.ts";
import { checkCondition } from "./conditions.ts";
import { pendingDeliveries, planDelivery, settleAttempt } from "./deliveries.ts";
import { noteFailure, sendDigest } from "./failures.ts";
import { CHECK_EFFECT, DELIVER_EFFECT, DIGEST_TIMER, RULES } from "./records.ts";
import { callWebhook } from "./webhook.ts";

async function deliverNext(host: Host): Promise<void> {
  const [delivery] = host.transact((tx) => pendingDeliveries(tx));
  if (!delivery || delivery.dueAt > Date.now()) return host.transact(planDelivery);
  const rule = host.transact((tx) => tx.documents(RULES).get(delivery.message.data.rule.id));
  const allowPrivate = readSettings(host.env).ALLOW_PRIVATE_WEBHOOKS === "true";
  const error = rule ? await callWebhook(rule, delivery, allowPrivate) : "The rule was deleted";
  host.transact((tx) => settleAttempt(tx, delivery.id, error));
}

async function check(host: Host, ruleId: string): Promise<void> {
  const hasOfficialCli = host.ctx.getWebSockets(CLI_SOCKET_TAG).length > 0;
  host.transact((tx) => checkCondition(tx, ruleId, hasOfficialCli));
}

export const alertFeature: Feature = {
  timers: { [DIGEST_TIMER]: sendDigest },
  effects: { [CHECK_EFFECT]: check, [DELIVER_EFFECT]: deliverNext },
  onRunFinished: noteFailure,
};
