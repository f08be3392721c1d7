import { Hono } from "hono";
import { z } from "zod";
import { type EngineClient, engineFor, type LimitRef } from "../../durable-objects/run-engine/client.ts";
import { Failure } from "../../shared/failure.ts";
import { Key, parseWith } from "../../shared/schemas.ts";
import { authenticateKey } from "../auth/authenticate.ts";
import { readJson } from "../http/body.ts";
import type { AppContext, AppEnv } from "../http/context.ts";
import { numberedPagination, queryParameter, readNumberedRange } from "../http/listing.ts";
import { concurrencyLimitRoutes } from "./concurrency-limit-routes.ts";
import { queueItem, TASK_QUEUE_PREFIX } from "./limit-objects.ts";
import { meteredLimitRoutes } from "./metered-limit-routes.ts";

const QueueType = z.enum(["id", "task", "custom"]);
const TypeBody = z.object({ type: QueueType.optional() });
const PauseBody = TypeBody.extend({ action: z.enum(["pause", "resume"]) });
const OverrideBody = TypeBody.extend({ concurrencyLimit: z.int().min(0) });

/** `ctx.queue.name` has the prefix already. A task's id may begin with it too, and such a task comes first. */
async function taskQueueName(engine: EngineClient, given: string): Promise<string> {
  const name = TASK_QUEUE_PREFIX + given;
  if (!given.startsWith(TASK_QUEUE_PREFIX)) return name;
  try {
    await engine.getLimit({ kind: "queue", name });
    return name;
  } catch (error) {
    if (error instanceof Failure && error.status === 404) return given;
    throw error;
  }
}

async function queueRef(
  c: AppContext,
  engine: EngineClient,
  type: z.infer<typeof QueueType> = "id",
): Promise<LimitRef> {
  // Official clients encode a slash twice.
  const name = parseWith(Key, c.req.param("queue"), "queue").replaceAll("%2F", "/");
  if (type === "id") return { kind: "queue", publicId: name };
  return { kind: "queue", name: type === "task" ? await taskQueueName(engine, name) : name };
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
    return c.json(
      queueItem(await engine.getLimit(await queueRef(c, engine, queryParameter(c, "type", QueueType)))),
    );
  })

  .post("/api/v1/queues/:queue/pause", async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    const { type, action } = await readJson(c, PauseBody);
    return c.json(
      queueItem(
        await engine.changeLimit({ ...(await queueRef(c, engine, type)), isPaused: action === "pause" }),
      ),
    );
  })

  .post("/api/v1/queues/:queue/concurrency/override", async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    const { type, concurrencyLimit } = await readJson(c, OverrideBody);
    return c.json(
      queueItem(
        await engine.changeLimit({
          ...(await queueRef(c, engine, type)),
          override: { perKey: concurrencyLimit },
        }),
      ),
    );
  })

  .post("/api/v1/queues/:queue/concurrency/reset", async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    const { type } = await readJson(c, TypeBody);
    return c.json(
      queueItem(await engine.changeLimit({ ...(await queueRef(c, engine, type)), override: null })),
    );
  })

  .route("/", concurrencyLimitRoutes)
  .route("/", meteredLimitRoutes);
