import { Hono } from "hono";
import { z } from "zod";
import { inTransaction, provisionProject } from "../../database/provision.ts";
import { findOrganization, listProjects } from "../../database/tenancy.ts";
import { notFound } from "../../shared/failure.ts";
import { Name } from "../../shared/schemas.ts";
import { readJson } from "../http/body.ts";
import { type AppEnv, query } from "../http/context.ts";
import { LocationHint, Slug } from "./lookups.ts";

const NewProject = z.strictObject({
  organization: Slug,
  slug: Slug,
  name: Name.optional(),
  locationHint: LocationHint.optional(),
});

export const projectRoutes = new Hono<AppEnv>()
  .get("/", async (c) => c.json({ data: await query(c, listProjects) }))
  .post("/", async (c) => {
    const wanted = await readJson(c, NewProject);
    const project = await query(c, (database) =>
      inTransaction(database, async (sql) => {
        const organization = await findOrganization(sql, wanted.organization);
        if (!organization) throw notFound("Organization");
        return provisionProject(sql, c.env.TIDEWAY_ENCRYPTION_KEY, organization, wanted);
      }),
    );
    return c.json(project, 201);
  });
