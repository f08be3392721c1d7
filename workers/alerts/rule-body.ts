import { z } from "zod";
import { selectKnownGroups } from "../../database/known-groups.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { ALERT_EVENTS, type AlertTarget } from "../../shared/alerts.ts";
import { DAY, parseDuration, SECOND } from "../../shared/durations.ts";
import type { Environment } from "../../shared/environment.ts";
import { Failure } from "../../shared/failure.ts";
import { MAX_FILTER_VALUES } from "../../shared/limits.ts";
import { urlRefusal } from "../../shared/public-url.ts";
import { Duration, Key, Name } from "../../shared/schemas.ts";
import { type AppContext, originOf, query, requestIdentity } from "../http/context.ts";

const DEFAULT_DURATION = "5m";

const Span = Duration.refine((text) => {
  const ms = parseDuration(text) ?? 0;
  return ms >= SECOND && ms <= 7 * DAY;
}, "must be from 1s to 7d");
const Names = z.array(Name).min(1).max(MAX_FILTER_VALUES).optional();

const Target = z.discriminatedUnion("type", [
  z.object({ type: z.enum(["webhook", "slack"]), url: Key }),
  z.object({ type: z.literal("task"), task: Name }),
]);

export const CreateRuleBody = z.object({
  name: Name,
  event: z.enum(ALERT_EVENTS),
  target: Target,
  tasks: Names,
  queues: Names,
  after: Span.optional(),
  interval: Span.default(DEFAULT_DURATION),
});
/** A webhook's URL is never shown again, so it may be left as it is. */
export const UpdateRuleBody = CreateRuleBody.partial({ target: true });

function checkTarget(c: AppContext, target: AlertTarget | undefined): void {
  if (!target || target.type === "task") return;
  const refusal = urlRefusal(target.url, { allowPrivate: c.var.settings.ALLOW_PRIVATE_WEBHOOKS === "true" });
  if (refusal) throw new Failure(422, `The webhook's URL is refused: ${refusal}`, { code: "url_refused" });
}

/** Checks what a schema cannot, and adds what the engine needs beside the body. */
export async function ruleInput<Body extends z.infer<typeof UpdateRuleBody>>(
  c: AppContext,
  environment: Environment,
  body: Body,
): Promise<{ settings: Body & { origin: string }; knownGroups?: string[]; requestKey?: string }> {
  const { event, tasks, queues } = body;
  checkTarget(c, body.target);
  const lasts = event === "queue.delayed" || event === "runners.absent";
  if (body.after && !lasts) throw new Failure(422, `A rule for ${event} takes no "after"`);
  if (event === "runners.absent" && (tasks ?? queues))
    throw new Failure(422, `A rule for ${event} takes no tasks or queues`);
  const settings = {
    ...body,
    after: lasts ? (body.after ?? DEFAULT_DURATION) : undefined,
    origin: originOf(c),
  };
  const { requestKey } = requestIdentity(c);
  if (event !== "error.new") return { settings, requestKey };
  await engineFor(c.env, environment).flushed();
  const knownGroups = await query(c, (sql) => selectKnownGroups(sql, environment.id, tasks));
  return { settings, knownGroups, requestKey };
}
