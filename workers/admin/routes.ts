import { Hono } from "hono";
import { MAX_PRUNE_REQUEST_MS } from "../../shared/limits.ts";
import { requireAdminToken } from "../auth/authenticate.ts";
import type { AppEnv } from "../http/context.ts";
import { prune } from "../operations/retention.ts";
import { diagnosticRoutes } from "./diagnostics.ts";
import { environmentRoutes } from "./environments.ts";
import { keyRoutes } from "./keys.ts";
import { memberRoutes } from "./members.ts";
import { organizationRoutes } from "./organizations.ts";
import { projectRoutes } from "./projects.ts";
import { variableRoutes } from "./variables.ts";

export const adminRoutes = new Hono<AppEnv>()
  .use(requireAdminToken)
  .route("/organizations", organizationRoutes)
  .route("/organizations/:organization/members", memberRoutes)
  .route("/projects", projectRoutes)
  .route("/environments", environmentRoutes)
  .route("/environments/:environment/keys", keyRoutes)
  .route("/environments/:environment/variables", variableRoutes)
  .route("/diagnostics", diagnosticRoutes)
  .post("/prune", async (c) => c.json(await prune(c.env, MAX_PRUNE_REQUEST_MS)));
