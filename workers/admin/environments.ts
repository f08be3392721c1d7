import { Hono } from "hono";
import { z } from "zod";
import { inTransaction, provisionEnvironment } from "../../database/provision.ts";
import { listEnvironments, listProjects, setLocationHint } from "../../database/tenancy.ts";
import { ENVIRONMENT_TYPES } from "../../shared/environment.ts";
import { notFound } from "../../shared/failure.ts";
import { Name } from "../../shared/schemas.ts";
import { forgetTenants } from "../auth/key-cache.ts";
import { readJson } from "../http/body.ts";
import { type AppEnv, query } from "../http/context.ts";
import { environmentInPath, LocationHint, Slug } from "./lookups.ts";

const NewEnvironment = z.strictObject({
  projectRef: Name,
  slug: Slug,
  type: z.enum(ENVIRONMENT_TYPES),
  locationHint: LocationHint.optional(),
});

export const environmentRoutes = new Hono<AppEnv>()
  .get("/", async (c) => c.json({ data: await query(c, listEnvironments) }))
  .post("/", async (c) => {
    const wanted = await readJson(c, NewEnvironment);
    const environment = await query(c, (database) =>
      inTransaction(database, async (sql) => {
        const [project] = await listProjects(sql, { ref: wanted.projectRef });
        if (!project) throw notFound("Project");
        return provisionEnvironment(sql, c.env.TIDEWAY_ENCRYPTION_KEY, project.id, wanted);
      }),
    );
    return c.json(environment, 201);
  })
  .patch("/:environment", async (c) => {
    const { locationHint } = await readJson(c, z.strictObject({ locationHint: LocationHint.nullable() }));
    const environment = await query(c, async (sql) => {
      await setLocationHint(sql, (await environmentInPath(c, sql)).id, locationHint);
      return environmentInPath(c, sql);
    });
    forgetTenants();
    return c.json(environment);
  });
