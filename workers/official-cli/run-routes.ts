/** How `trigger.dev dev` takes runs and reports on their attempts. */
import { Hono } from "hono";
import { z } from "zod";
import { offloadPacket } from "../../database/packet-store.ts";
import { type CliSnapshot, engineFor } from "../../durable-objects/run-engine/client.ts";
import type { Environment } from "../../shared/environment.ts";
import { DEQUEUE_HOLD_MS, MAX_CLI_BODY_BYTES } from "../../shared/limits.ts";
import { parseWith } from "../../shared/schemas.ts";
import { authenticateKey } from "../auth/authenticate.ts";
import { readBytes, readJson } from "../http/body.ts";
import type { AppContext, AppEnv } from "../http/context.ts";
import { CompletionBody, finalMetadataOf, outcomeOf } from "./completions.ts";
import { latestSnapshotBody } from "./latest-snapshot.ts";
import {
  dequeuedMessage,
  executionMessage,
  snapshotMessage,
  SnapshotOfId,
  VersionOfWorker,
} from "./messages.ts";
import { watchQueue } from "./queue-watch.ts";
import { taskVariables } from "./task-variables.ts";

const DEQUEUE = "/engine/v1/dev/dequeue";
const RUN = "/engine/v1/dev/runs/:runId";
const SNAPSHOT = `${RUN}/snapshots/:snapshotId` as const;

const DequeueBody = z.object({ currentWorker: VersionOfWorker });

async function environmentOf(c: AppContext): Promise<Environment> {
  return (await authenticateKey(c)).environment;
}

function snapshotRef(path: { runId: string; snapshotId: string }): { runId: string; snapshot: number } {
  return { runId: path.runId, snapshot: parseWith(SnapshotOfId, path.snapshotId, "snapshot id") };
}

export const devRunRoutes = new Hono<AppEnv>()
  .post(DEQUEUE, async (c) => {
    const environment = await environmentOf(c);
    const { currentWorker: version } = await readJson(c, DequeueBody);
    const wasHeld = c.req.query("held") !== undefined;
    const dequeue = (): Promise<CliSnapshot | undefined> =>
      engineFor(c.env, environment).dequeueCliRun({ version, wasHeld });
    const answer = (run?: CliSnapshot): Response =>
      c.json({ dequeuedMessages: run ? [dequeuedMessage(run, environment)] : [] });
    if (wasHeld) return answer(await dequeue());

    using watch = await watchQueue(c, environment, DEQUEUE_HOLD_MS);
    const run = await dequeue();
    if (run || !(await watch.ready)) return answer(run);
    // The CLI may have exited unnoticed, and a run given to it would be stuck for a minute. Only a live
    // one follows a redirect, and it does so without the pause that follows an empty answer.
    return c.redirect(`${DEQUEUE}?held`, 307);
  })
  .post(`${SNAPSHOT}/attempts/start`, async (c) => {
    const caller = await authenticateKey(c);
    const { environment } = caller;
    const ref = snapshotRef(c.req.param());
    // First, so that a failure leaves the attempt unstarted.
    const envVars = await taskVariables(c, caller);
    const started = await engineFor(c.env, environment).startCliAttempt(ref);
    const execution = executionMessage(started.run, started.task, environment);
    return c.json({ ...snapshotMessage(started), execution, envVars });
  })
  .get(`${RUN}/snapshots/latest`, async (c) => {
    const engine = engineFor(c.env, await environmentOf(c));
    const body = await latestSnapshotBody(engine, c.req.param("runId"));
    return new Response(body, { headers: { "content-type": "application/json" } });
  })
  .post(`${SNAPSHOT}/heartbeat`, async (c) => {
    await engineFor(c.env, await environmentOf(c)).acknowledgeCliSnapshot(snapshotRef(c.req.param()));
    return c.json({ ok: true });
  })
  .post(`${SNAPSHOT}/attempts/complete`, async (c) => {
    const environment = await environmentOf(c);
    const ref = snapshotRef(c.req.param());
    const { completion } = await readJson(c, CompletionBody, MAX_CLI_BODY_BYTES);
    const outcome = outcomeOf(completion);
    if (outcome.ok) outcome.output = await offloadPacket(c.env.STORAGE, environment.id, outcome.output);
    const metadata = finalMetadataOf(completion, ref.runId);
    const completed = await engineFor(c.env, environment).completeCliAttempt({
      ...ref,
      ...outcome,
      metadata,
    });
    return c.json({ result: { attemptStatus: completed.attemptStatus, ...snapshotMessage(completed) } });
  })
  // The CLI's notes on its own workings, which no user reads.
  .post(`${RUN}/logs/debug`, async (c) => {
    await environmentOf(c);
    await readBytes(c, MAX_CLI_BODY_BYTES);
    return c.body(null, 204);
  });
