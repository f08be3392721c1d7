import { TRACEPARENT } from "../../shared/trace.ts";
import { Hono } from "hono";
import { z } from "zod";
import { offloadPacket } from "../../database/packet-store.ts";
import { engineFor, type Triggered } from "../../durable-objects/run-engine/client.ts";
import { Failure } from "../../shared/failure.ts";
import { MAX_TRIGGER_BODY_BYTES, RUN_TOKEN_LIFE_MS } from "../../shared/limits.ts";
import type { Run } from "../../shared/run.ts";
import { Name, parseWith } from "../../shared/schemas.ts";
import {
  parseTriggerOptions,
  payloadPacket,
  replayRequestOf,
  type TriggerRequest,
} from "../../shared/trigger.ts";
import {
  authenticate,
  authenticateKey,
  type Caller,
  requireScope,
  tokenHeaders,
} from "../auth/authenticate.ts";
import { callerIdentity, oneTimeTokenOf, requireOptionAccess } from "../auth/trigger-access.ts";
import { readJson } from "../http/body.ts";
import type { AppContext, AppEnv } from "../http/context.ts";
import { findRun } from "./find.ts";
import { findSteps } from "./steps.ts";

function traceparentOf(c: AppContext): string | undefined {
  return TRACEPARENT.exec(c.req.header("traceparent") ?? "")?.[0];
}

/** The payload may be of any size that the request allowed. */
async function triggerRun(
  c: AppContext,
  caller: Caller,
  request: TriggerRequest,
  origin?: Pick<Run, "replayOf" | "stepsFrom">,
): Promise<Triggered> {
  const { environment } = caller;
  const identity = callerIdentity(c, caller);
  return engineFor(c.env, environment).trigger({
    request: { ...request, payload: await offloadPacket(c.env.STORAGE, environment.id, request.payload) },
    identity,
    oneTimeToken: await oneTimeTokenOf(caller),
    traceparent: traceparentOf(c),
    ...origin,
  });
}

const TriggerBody = z.object({ payload: z.unknown().optional(), options: z.looseObject({}).nullish() });

/** Any other field is a trigger option. */
const ReplayBody = z.looseObject({
  payload: z.unknown().optional(),
  queue: Name.optional(),
  version: Name.optional(),
  fromFailedStep: z.boolean().optional(),
});

function replayRequest(
  run: Run,
  { payload, queue, version, fromFailedStep, ...rest }: z.infer<typeof ReplayBody>,
): TriggerRequest {
  const changes = parseTriggerOptions({ ...rest, parentRunId: undefined, lockToVersion: version });
  return {
    task: run.task,
    payload: payload === undefined ? run.payload : payloadPacket(payload, changes.payloadType),
    options: {
      ...replayRequestOf(run).options,
      queue: { name: queue ?? run.queue },
      // Steps that do not run again may have set it, and a retry would find it there.
      metadata: fromFailedStep ? run.metadata : undefined,
      ...changes,
    },
  };
}

/** Why the run cannot be replayed from its failed step, if it cannot. */
async function obstacleToSteps(
  c: AppContext,
  { environment }: Caller,
  run: Run,
  { payload, debounce }: z.infer<typeof ReplayBody>,
): Promise<[code: string, reason: string] | undefined> {
  if (payload !== undefined) return ["payload_changed", "its steps' results belong to its own payload"];
  if (debounce !== undefined)
    return ["invalid_request", "debounce could merge it into a run without its steps"];
  if (run.completedAt === undefined) return ["not_finished", "it has not finished"];
  if (run.status === "COMPLETED_SUCCESSFULLY") return ["run_succeeded", "it succeeded"];
  const { records } = await findSteps(c, environment, run.id, { direction: "newer", size: 1 });
  return records.length === 0 ? ["no_steps", "it has no steps"] : undefined;
}

export const triggerRoutes = new Hono<AppEnv>()
  .post("/api/v1/tasks/:task/trigger", async (c) => {
    const caller = await authenticate(c);
    const task = parseWith(Name, c.req.param("task"), "task id");
    requireScope(caller, "trigger", [["tasks", task]]);
    const body = await readJson(c, TriggerBody, MAX_TRIGGER_BODY_BYTES);
    const options = parseTriggerOptions({
      ...body.options,
      idempotencyKey: c.req.header("idempotency-key") || body.options?.idempotencyKey,
      idempotencyKeyTTL: c.req.header("idempotency-key-ttl") || body.options?.idempotencyKeyTTL,
    });
    await requireOptionAccess(c, caller, options);
    const payload = payloadPacket(body.payload, options.payloadType);
    const { id, isCached } = await triggerRun(c, caller, { task, payload, options });
    const scopes = [`read:runs:${id}`, `write:inputStreams:${id}`];
    return c.json({ id, isCached }, 200, await tokenHeaders(caller, scopes, RUN_TOKEN_LIFE_MS));
  })

  .post("/api/v1/runs/:runId/replay", async (c) => {
    const caller = await authenticateKey(c);
    const body = await readJson(c, ReplayBody, MAX_TRIGGER_BODY_BYTES);
    const run = await findRun(c, caller.environment, c.req.param("runId"));
    const obstacle = body.fromFailedStep && (await obstacleToSteps(c, caller, run, body));
    if (obstacle) {
      const [code, reason] = obstacle;
      throw new Failure(422, `This run cannot be replayed with fromFailedStep: ${reason}`, { code });
    }
    const origin = { replayOf: run.id, stepsFrom: body.fromFailedStep ? run.id : undefined };
    const { id } = await triggerRun(c, caller, replayRequest(run, body), origin);
    return c.json({ id });
  });
