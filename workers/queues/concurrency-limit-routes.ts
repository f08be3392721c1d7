import { Hono } from "hono";
import { z } from "zod";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { parseDuration, SECOND } from "../../shared/durations.ts";
import { Key, parseWith } from "../../shared/schemas.ts";
import { Ttl } from "../../shared/trigger.ts";
import { authenticateKey } from "../auth/authenticate.ts";
import { readJson } from "../http/body.ts";
import type { AppContext, AppEnv } from "../http/context.ts";
import { numberedPagination, queryParameter, readNumberedRange } from "../http/listing.ts";
import { concurrencyLimitItem } from "./limit-objects.ts";

const PATH = "/api/v1/concurrency-limits";

const Count = z.int().min(0);
const ConcurrencyKey = z.union([Key.min(1), z.number().transform(String)]);
const PauseBody = z.object({ action: z.enum(["pause", "resume"]) });
const ResetBody = z.object({ concurrencyKey: ConcurrencyKey.optional() });
const OverrideBody = z.union(
  [
    z.strictObject({ concurrencyKey: ConcurrencyKey, perKey: Count, ttl: Ttl.optional() }),
    z.strictObject({ perKey: Count, total: Count.optional() }),
    z.strictObject({ total: Count }),
  ],
  { error: "give perKey, total or both; or concurrencyKey and perKey, with an optional ttl" },
);

function limitRef(c: AppContext): { kind: "limit"; name: string } {
  return { kind: "limit", name: parseWith(Key, c.req.param("name"), "limit name") };
}

export const concurrencyLimitRoutes = new Hono<AppEnv>()
  .get(PATH, async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    const range = readNumberedRange(c);
    const { limits, total } = await engine.listLimits({ kind: "limit", ...range });
    return c.json({ data: limits.map(concurrencyLimitItem), pagination: numberedPagination(range, total) });
  })

  .get(`${PATH}/:name`, async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    const key = queryParameter(c, "concurrencyKey", Key);
    if (key) return c.json(await engine.getKeyLimit({ ...limitRef(c), key }));
    return c.json(concurrencyLimitItem(await engine.getLimit(limitRef(c))));
  })

  .post(`${PATH}/:name/override`, async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    const body = await readJson(c, OverrideBody);
    if (!("concurrencyKey" in body)) {
      return c.json(concurrencyLimitItem(await engine.changeLimit({ ...limitRef(c), override: body })));
    }
    const { concurrencyKey: key, perKey, ttl } = body;
    const ttlMs = typeof ttl === "string" ? parseDuration(ttl) : ttl && ttl * SECOND;
    return c.json(await engine.changeKeyLimit({ ...limitRef(c), key, override: { perKey, ttlMs } }));
  })

  .post(`${PATH}/:name/reset`, async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    const { concurrencyKey: key } = await readJson(c, ResetBody);
    if (key) return c.json(await engine.changeKeyLimit({ ...limitRef(c), key, override: null }));
    return c.json(concurrencyLimitItem(await engine.changeLimit({ ...limitRef(c), override: null })));
  })

  .post(`${PATH}/:name/pause`, async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    const { action } = await readJson(c, PauseBody);
    return c.json(
      concurrencyLimitItem(await engine.changeLimit({ ...limitRef(c), isPaused: action === "pause" })),
    );
  });
