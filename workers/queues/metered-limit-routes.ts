import { Hono } from "hono";
import { z } from "zod";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import type { MeteredKind } from "../../shared/flow-control.ts";
import { Key, parseWith } from "../../shared/schemas.ts";
import { authenticateKey } from "../auth/authenticate.ts";
import { readJson } from "../http/body.ts";
import type { AppContext, AppEnv } from "../http/context.ts";
import { numberedPagination, readNumberedRange } from "../http/listing.ts";
import { meteredLimitItem } from "./limit-objects.ts";

function routesOf(kind: MeteredKind, path: string, Amount: z.ZodType<number>): Hono<AppEnv> {
  const OverrideBody = z
    .strictObject({ perKey: Amount.optional(), total: Amount.optional() })
    .refine(({ perKey, total }) => (perKey ?? total) !== undefined, "give perKey, total or both");
  const refOf = (c: AppContext): { kind: MeteredKind; name: string } => ({
    kind,
    name: parseWith(Key, c.req.param("name"), "limit name"),
  });
  return new Hono<AppEnv>()
    .get(path, async (c) => {
      const engine = engineFor(c.env, (await authenticateKey(c)).environment);
      const range = readNumberedRange(c);
      const { limits, total } = await engine.listLimits({ kind, ...range });
      return c.json({ data: limits.map(meteredLimitItem), pagination: numberedPagination(range, total) });
    })
    .post(`${path}/:name/override`, async (c) => {
      const engine = engineFor(c.env, (await authenticateKey(c)).environment);
      const override = await readJson(c, OverrideBody);
      return c.json(meteredLimitItem(await engine.changeLimit({ ...refOf(c), override, replaces: true })));
    })
    .post(`${path}/:name/reset`, async (c) => {
      const engine = engineFor(c.env, (await authenticateKey(c)).environment);
      await readJson(c, z.object({}));
      return c.json(meteredLimitItem(await engine.changeLimit({ ...refOf(c), override: null })));
    });
}

export const meteredLimitRoutes = new Hono<AppEnv>()
  .route("/", routesOf("rate", "/api/v1/rate-limits", z.int().min(0)))
  .route("/", routesOf("budget", "/api/v1/budgets", z.number().min(0).max(Number.MAX_SAFE_INTEGER)));
