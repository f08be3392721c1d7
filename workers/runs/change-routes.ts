import { Hono } from "hono";
import { z } from "zod";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { MAX_TRIGGER_BODY_BYTES } from "../../shared/limits.ts";
import { DurationOrDate, Key, MetadataUpdateBody, Name, parseWith, Tags } from "../../shared/schemas.ts";
import { authenticate, authenticateKey, requireScope } from "../auth/authenticate.ts";
import { callerIdentity } from "../auth/trigger-access.ts";
import { readJson } from "../http/body.ts";
import { type AppEnv, requestIdentity } from "../http/context.ts";
import { changeRun, findRunOutline } from "./find.ts";
import { runDetails } from "./run-details.ts";

const RescheduleBody = z.object({ delay: DurationOrDate });
const TagsBody = z.object({ tags: Tags });
const ResetBody = z.object({ taskIdentifier: Name });

export const runChangeRoutes = new Hono<AppEnv>()
  .post("/api/v2/runs/:runId/cancel", async (c) => {
    const caller = await authenticate(c);
    const run = await findRunOutline(c, caller.environment, c.req.param("runId"));
    requireScope(caller, "write", [
      ["runs", run.id],
      ["tasks", run.task],
    ]);
    if (run.completedAt === undefined)
      await engineFor(c.env, caller.environment).cancelRun({ runId: run.id });
    return c.json({ id: run.id });
  })

  .post("/api/v1/runs/:runId/reschedule", async (c) => {
    const caller = await authenticateKey(c);
    const runId = c.req.param("runId");
    const { delay } = await readJson(c, RescheduleBody);
    const { requestKey } = requestIdentity(c);
    const run = await changeRun(c, caller.environment, runId, (engine) =>
      engine.rescheduleRun({ runId, delay, requestKey }),
    );
    return c.json(await runDetails(c, caller, run));
  })

  .post("/api/v1/runs/:runId/tags", async (c) => {
    const { environment } = await authenticateKey(c);
    const runId = c.req.param("runId");
    const { tags } = await readJson(c, TagsBody);
    const { attempt } = requestIdentity(c);
    const all = await changeRun(c, environment, runId, (engine) => engine.addTags({ runId, tags, attempt }));
    return c.json({ message: "The tags were added", tags: all });
  })

  .put("/api/v1/runs/:runId/metadata", async (c) => {
    const { environment } = await authenticateKey(c);
    const runId = c.req.param("runId");
    const identity = requestIdentity(c);
    // The operations may be larger than the metadata that they produce, which has its own limit.
    const update = await readJson(c, MetadataUpdateBody, MAX_TRIGGER_BODY_BYTES);
    const metadata = await changeRun(c, environment, runId, (engine) =>
      engine.updateMetadata({ runId, update, identity }),
    );
    return Response.json({ metadata });
  })

  .post("/api/v1/idempotencyKeys/:key/reset", async (c) => {
    const caller = await authenticate(c);
    const key = parseWith(Key, c.req.param("key"), "idempotency key");
    const { taskIdentifier: task } = await readJson(c, ResetBody);
    requireScope(caller, "write", [["tasks", task], ["runs"]]);
    const { requestKey } = callerIdentity(c, caller);
    return c.json(await engineFor(c.env, caller.environment).resetIdempotencyKey({ task, key, requestKey }));
  });
