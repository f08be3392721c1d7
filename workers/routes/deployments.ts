/** The parts of the official CLI and its hosting that Tideway replaces. Each refusal says with what. */
import { Hono } from "hono";
import { unsupported } from "../../shared/failure.ts";
import type { AppEnv } from "../http/context.ts";

const USE_RUNNERS = "Run your tasks with `tideway run`, or in a Worker with `tideway/worker`.";

function refusing(what: string, advice: string): () => never {
  return () => {
    throw unsupported(what, advice);
  };
}

const refuseDeploy = refusing("`trigger.dev deploy`", USE_RUNNERS);
const refuseSupervisor = refusing("Trigger.dev's managed workers and supervisor", USE_RUNNERS);

export const deploymentRoutes = new Hono<AppEnv>()
  // A deploy first asks for its environment's key, so this stops it before it builds anything.
  .get(
    "/api/v1/projects/:ref/:slug{(?:prod|staging|preview)}",
    refusing("`trigger.dev deploy`, nor the official CLI outside the dev environment", USE_RUNNERS),
  )
  .all("/api/v1/artifacts", refuseDeploy)
  .all("/api/v1/deployments/*", refuseDeploy)
  .all("/api/v1/workers/*", refuseSupervisor)
  .all("/api/v1/workload-actions/*", refuseSupervisor)
  .all("/engine/v1/worker-actions/*", refuseSupervisor)
  .all("/api/v1/projects/:ref/branches/*", refusing("branches", "Create an environment for each instead."))
  .post(
    "/api/v1/authorization-code",
    refusing(
      "`trigger.dev login`",
      "Set TRIGGER_ACCESS_TOKEN to a token from `tideway admin tokens create`.",
    ),
  );
