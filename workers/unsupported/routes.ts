/** What the official clients can ask for and Tideway lacks. Each refusal says what to use instead. */
import { Hono } from "hono";
import { unsupported } from "../../shared/failure.ts";
import type { AppEnv } from "../http/context.ts";

const USE_RUNNERS = "Run your tasks with `tideway run`, or in a Worker with `tideway/worker`.";
const USE_DEPLOY = "Deploy with `tideway deploy`, and run it with `tideway run --deployed`.";

function refusing(what: string, advice: string): () => never {
  return () => {
    throw unsupported(what, advice);
  };
}

const refuseDeploy = refusing("deployments or `trigger.dev deploy`", USE_DEPLOY);
const refuseSupervisor = refusing("Trigger.dev's managed workers and supervisor", USE_RUNNERS);
const refuseQueries = refusing("queries or reports", "Use `runs.list`, or query the runs table in Postgres.");

export const unsupportedRoutes = new Hono<AppEnv>()
  // A deploy first asks for its environment's key, so this stops it before it builds anything.
  .get(
    "/api/v1/projects/:ref/:slug{(?:prod|staging|preview)}",
    refusing("`trigger.dev deploy`, nor the official CLI outside the dev environment", USE_DEPLOY),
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
  )
  .post("/api/v1/auth/oidc/token", refusing("OIDC tokens", "Give the task its credentials as variables."))
  .get(
    "/api/v1/projects/:ref/runs",
    refusing("listing runs across a project", "Call `runs.list` with each environment's key."),
  )
  .all("/api/v1/prompts/*", refusing("managed prompts", "Keep the prompt's text in your code."))
  .all("/api/v1/query/*", refuseQueries)
  .all("/api/v1/reports/*", refuseQueries)
  .all(
    "/api/v1/webhooks/*",
    refusing("webhook endpoints", "Receive the webhook in your own server, or at a waitpoint token's `url`."),
  );
