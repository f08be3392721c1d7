import { Hono } from "hono";
import { z } from "zod";
import { insertAccessToken, listAccessTokens, revokeAccessToken } from "../../database/keys.ts";
import { alreadyExists } from "../../database/provision.ts";
import { insertOrganization, listOrganizations, updateOrganization } from "../../database/tenancy.ts";
import type { OrganizationLimits } from "../../shared/environment.ts";
import { notFound } from "../../shared/failure.ts";
import { MAX_ORGANIZATION_LIMIT } from "../../shared/limits.ts";
import { Name } from "../../shared/schemas.ts";
import { forgetTenants } from "../auth/key-cache.ts";
import { readJson } from "../http/body.ts";
import { type AppEnv, query } from "../http/context.ts";
import { organizationInPath, pathParameter, Slug } from "./lookups.ts";

const Limit = z.int().min(1).max(MAX_ORGANIZATION_LIMIT).nullish();

const Limits = z.strictObject({
  batchRateLimitMax: Limit,
  batchRateLimitRefillRate: Limit,
  batchRateLimitRefillIntervalMs: Limit,
  batchConcurrency: Limit,
  runConcurrency: Limit,
  requestRate: Limit,
} satisfies Record<keyof OrganizationLimits, typeof Limit>);

const Changes = z.strictObject({ name: Name.optional(), limits: Limits.optional() });

export const organizationRoutes = new Hono<AppEnv>()
  .get("/", async (c) => c.json({ data: await query(c, listOrganizations) }))
  .post("/", async (c) => {
    const wanted = await readJson(c, Changes.extend({ slug: Slug }));
    const organization = await query(c, (sql) => insertOrganization(sql, wanted));
    if (!organization) throw alreadyExists(`The organization ${wanted.slug}`);
    return c.json(organization, 201);
  })
  .patch("/:organization", async (c) => {
    const changes = await readJson(c, Changes);
    const slug = pathParameter(c, "organization");
    const organization = await query(c, (sql) => updateOrganization(sql, slug, changes));
    if (!organization) throw notFound("Organization");
    forgetTenants();
    return c.json(organization);
  })
  .get("/:organization/access-tokens", async (c) => {
    const data = await query(c, async (sql) => listAccessTokens(sql, (await organizationInPath(c, sql)).id));
    return c.json({ data });
  })
  .post("/:organization/access-tokens", async (c) => {
    const token = await query(c, async (sql) =>
      insertAccessToken(sql, (await organizationInPath(c, sql)).id),
    );
    return c.json(token, 201);
  })
  .delete("/:organization/access-tokens/:token", async (c) => {
    const id = pathParameter(c, "token");
    const isKnown = await query(c, async (sql) =>
      revokeAccessToken(sql, (await organizationInPath(c, sql)).id, id),
    );
    if (!isKnown) throw notFound("Access token");
    return c.json({ id });
  });
