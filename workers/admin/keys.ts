import { Hono } from "hono";
import { z } from "zod";
import { expireSecretKeys, listSecretKeys, rotateSecretKey } from "../../database/keys.ts";
import { inTransaction } from "../../database/provision.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { DAY, parseDuration, SECOND } from "../../shared/durations.ts";
import type { Environment } from "../../shared/environment.ts";
import { notFound } from "../../shared/failure.ts";
import { DEFAULT_KEY_GRACE, MAX_KEY_GRACE_MS } from "../../shared/limits.ts";
import { Duration } from "../../shared/schemas.ts";
import { forgetTenants } from "../auth/key-cache.ts";
import { readJson } from "../http/body.ts";
import { type AppContext, type AppEnv, query } from "../http/context.ts";
import { environmentInPath, pathParameter } from "./lookups.ts";

const Rotation = z.strictObject({
  grace: Duration.default(DEFAULT_KEY_GRACE)
    .transform((text) => parseDuration(text) ?? 0)
    .refine((ms) => ms <= MAX_KEY_GRACE_MS, `must be at most ${MAX_KEY_GRACE_MS / DAY}d`),
});

/** Covers the difference between the clocks of Postgres, the Worker and the engine. */
const CLOCK_MARGIN_MS = SECOND;

/** A runner shows its key only as it connects, so it must reconnect for the key's end to reach it. */
async function enforceExpiry(c: AppContext, environment: Environment, graceMs: number): Promise<void> {
  forgetTenants();
  const engine = engineFor(c.env, environment);
  const now = Date.now();
  const cacheMs = c.var.settings.KEY_CACHE_TTL;
  await engine.disconnectRunners(graceMs === 0 ? {} : { at: now + graceMs + CLOCK_MARGIN_MS });
  // Until then, another isolate's cache may let the runner back in.
  if (graceMs < cacheMs) {
    await engine.disconnectRunners({ at: now + cacheMs + 5 * CLOCK_MARGIN_MS });
  }
}

export const keyRoutes = new Hono<AppEnv>()
  .get("/", async (c) => {
    const data = await query(c, async (sql) =>
      listSecretKeys(sql, c.env.TIDEWAY_ENCRYPTION_KEY, (await environmentInPath(c, sql)).id),
    );
    return c.json({ data });
  })
  .post("/rotate", async (c) => {
    const { grace: graceMs } = await readJson(c, Rotation);
    const { environment, key } = await query(c, (database) =>
      inTransaction(database, async (sql) => {
        const environment = await environmentInPath(c, sql);
        const key = await rotateSecretKey(sql, c.env.TIDEWAY_ENCRYPTION_KEY, environment, graceMs);
        return { environment, key };
      }),
    );
    await enforceExpiry(c, environment, graceMs);
    return c.json(key, 201);
  })
  .delete("/:key", async (c) => {
    const keyId = pathParameter(c, "key");
    const environment = await query(c, async (sql) => {
      const environment = await environmentInPath(c, sql);
      const count = await expireSecretKeys(sql, { environmentId: environment.id, keyId, graceMs: 0 });
      if (count === 0) throw notFound("Key");
      return environment;
    });
    await enforceExpiry(c, environment, 0);
    return c.json({ id: keyId });
  });
