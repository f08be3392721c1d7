import { Hono } from "hono";
import { z } from "zod";
import { engineFor, type LimitRef } from "../../durable-objects/run-engine/client.ts";
import { Key, parseWith } from "../../shared/schemas.ts";
import { authenticateKey } from "../auth/authenticate.ts";
import { readJson } from "../http/body.ts";
import type { AppContext, AppEnv } from "../http/context.ts";
import { numberedPagination, queryParameter, readNumberedRange } from "../http/listing.ts";
import { concurrencyLimitRoutes } from "./concurrency-limit-routes.ts";
import { queueItem, TASK_QUEUE_PREFIX } from "./limit-objects.ts";

const QueueType = z.enum(["id", "task", "custom"]);
const TypeBody = z.object({ type: QueueType.optional() });
const PauseBody = TypeBody.extend({ action: z.enum(["pause", "resume"]) });
const OverrideBody = TypeBody.extend({ concurrencyLimit: z.int().min(0) });

function queueRef(c: AppContext, type: z.infer<typeof QueueType> = "id"): LimitRef {
  // Official clients encode a slash twice.
  const name = parseWith(Key, c.req.param("queue"), "queue").replaceAll("%2F", "/");
  if (type === "id") return { kind: "queue", publicId: name };
  return { kind: "queue", name: type === "task" ? TASK_QUEUE_PREFIX + name : name };
}

export const queueRoutes = new Hono<AppEnv>()
  .get("/api/v1/queues", async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    const range = readNumberedRange(c);
    const { limits, total } = await engine.listLimits({ kind: "queue", ...range });
    return c.json({ data: limits.map(queueItem), pagination: numberedPagination(range, total) });
  })

  .get("/api/v1/queues/:queue", async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    return c.json(queueItem(await engine.getLimit(queueRef(c, queryParameter(c, "type", QueueType)))));
  })

  .post("/api/v1/queues/:queue/pause", async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    const { type, action } = await readJson(c, PauseBody);
    return c.json(
      queueItem(await engine.changeLimit({ ...queueRef(c, type), isPaused: action === "pause" })),
    );
  })

  .post("/api/v1/queues/:queue/concurrency/override", async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    const { type, concurrencyLimit } = await readJson(c, OverrideBody);
    return c.json(
      queueItem(await engine.changeLimit({ ...queueRef(c, type), override: { perKey: concurrencyLimit } })),
    );
  })

  .post("/api/v1/queues/:queue/concurrency/reset", async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    const { type } = await readJson(c, TypeBody);
    return c.json(queueItem(await engine.changeLimit({ ...queueRef(c, type), override: null })));
  })

  .route("/", concurrencyLimitRoutes);
