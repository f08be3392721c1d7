import type { AlertMessage } from "../../../shared/alerts.ts";
import { SECOND } from "../../../shared/durations.ts";
import { ALERT_TIMEOUT_MS } from "../../../shared/limits.ts";
import { urlRefusal } from "../../../shared/public-url.ts";
import type { StoredDelivery, StoredRule } from "./records.ts";

export const SECRET_PREFIX = "whsec_";

/** In Slack, these three characters make links and mentions. */
function slackText(text: string): string {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function slackBody({ data }: AlertMessage): { text: string } {
  const { rule, environment, summary, errors = [], queues = [], url } = data;
  const lines = [
    `*${rule.name}* (${environment.project}, ${environment.slug}): ${summary}`,
    ...errors.map(({ count, task, message }) => `• ${count} × ${task}: ${message}`),
    ...queues.map(({ name, waitedMs }) => `• ${name}: ${Math.round(waitedMs / SECOND)} s`),
  ];
  return { text: [...lines.map(slackText), `<${url}|Open the dashboard>`].join("\n") };
}

/** As Standard Webhooks has it. The id is the same for each attempt, and the time is the attempt's. */
async function signedHeaders(secret: string, id: string, body: string): Promise<Record<string, string>> {
  const timestamp = String(Math.floor(Date.now() / SECOND));
  const bytes = Uint8Array.from(atob(secret.slice(SECRET_PREFIX.length)), (byte) => byte.charCodeAt(0));
  const key = await crypto.subtle.importKey("raw", bytes, { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
  const digest = await crypto.subtle.sign(
    "HMAC",
    key,
    new TextEncoder().encode(`${id}.${timestamp}.${body}`),
  );
  const signature = btoa(String.fromCharCode(...new Uint8Array(digest)));
  return { "webhook-id": id, "webhook-timestamp": timestamp, "webhook-signature": `v1,${signature}` };
}

/** Gives the reason if it fails. That never quotes the answer, which would let a rule read other servers. */
export async function callWebhook(
  { target, secret }: StoredRule,
  { id, message }: StoredDelivery,
  allowPrivate: boolean,
): Promise<string | undefined> {
  if (target.type === "task") return "The rule has no webhook";
  const refusal = urlRefusal(target.url, { allowPrivate });
  if (refusal) return `The URL is refused: ${refusal}`;
  const body = JSON.stringify(target.type === "slack" ? slackBody(message) : message);
  const headers = { "content-type": "application/json", ...(await signedHeaders(secret, id, body)) };
  const signal = AbortSignal.timeout(ALERT_TIMEOUT_MS);
  try {
    const response = await fetch(target.url, { method: "POST", headers, body, redirect: "manual", signal });
    void response.body?.cancel().catch(() => {});
    if (response.ok) return undefined;
    const isRedirect = response.status >= 300 && response.status < 400;
    return `The webhook answered ${response.status}${isRedirect ? ", and redirects are not followed" : ""}`;
  } catch {
    return signal.aborted ? "The webhook did not answer in time" : "The webhook could not be reached";
  }
}
