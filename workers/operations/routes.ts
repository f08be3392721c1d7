import { Hono } from "hono";
import { MAX_PRUNE_REQUEST_MS } from "../../shared/limits.ts";
import type { AppEnv } from "../http/context.ts";
import { requireAdminToken } from "../auth/admin-token.ts";
import { prune } from "./retention.ts";
import { diagnosticRoutes } from "../admin/diagnostics.ts";
import { environmentRoutes } from "../admin/environments.ts";
import { keyRoutes } from "../admin/keys.ts";
import { organizationRoutes } from "../admin/organizations.ts";
import { projectRoutes } from "../admin/projects.ts";
import { variableRoutes } from "../admin/variables.ts";
import { metricRoutes } from "./metric-routes.ts";

const adminRoutes = new Hono<AppEnv>()
  .use(requireAdminToken)
  .route("/organizations", organizationRoutes)
  .route("/projects", projectRoutes)
  .route("/environments", environmentRoutes)
  .route("/environments/:environment/keys", keyRoutes)
  .route("/environments/:environment/variables", variableRoutes)
  .route("/diagnostics", diagnosticRoutes)
  .post("/prune", async (c) => c.json(await prune(c.env, MAX_PRUNE_REQUEST_MS)));

export const operationRoutes = new Hono<AppEnv>()
  // It leaves Postgres alone: runs and streams carry on while that is down.
  .get("/healthz", (c) => c.json({ status: "ok" }))
  .route("/", metricRoutes)
  .route("/admin/v1", adminRoutes);
