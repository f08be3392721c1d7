/** How `trigger.dev dev` signs in, registers its builds, stays connected and leaves. */
import { Hono } from "hono";
import { z } from "zod";
import { findTokenOrganization } from "../../database/credentials.ts";
import { CLI_SOCKET_TAG, engineFor, openEngineSocket } from "../../durable-objects/run-engine/client.ts";
import { DAY } from "../../shared/durations.ts";
import { notFound, unsupported } from "../../shared/failure.ts";
import {
  CLI_PROCESSES_PER_SLOT,
  DEQUEUE_PAUSE_MS,
  MAX_CLI_BODY_BYTES,
  MAX_DISCONNECTED_RUNS,
} from "../../shared/limits.ts";
import { Name, parseWith } from "../../shared/schemas.ts";
import { sha256Hex } from "../../shared/text.ts";
import { authenticateKey, bearerOf, type Caller } from "../auth/authenticate.ts";
import { liveSecrets, loadTenant } from "../auth/key-cache.ts";
import { unauthorized } from "../auth/public-tokens.ts";
import { readJson } from "../http/body.ts";
import { type AppContext, type AppEnv, originOf, query } from "../http/context.ts";
import { buildOf, WorkerRegistration } from "./builds.ts";
import { workerId } from "./messages.ts";
import { taskVariables } from "./task-variables.ts";

const DisconnectBody = z.object({ runFriendlyIds: z.array(Name).max(MAX_DISCONNECTED_RUNS) });

async function organizationOfToken(c: AppContext): Promise<string> {
  const hash = await sha256Hex(bearerOf(c));
  const organizationId = await query(c, (sql) => findTokenOrganization(sql, hash));
  if (!organizationId) throw unauthorized("The access token is unknown or revoked");
  return organizationId;
}

async function callerInProject(c: AppContext, projectRef: string): Promise<Caller> {
  const caller = await authenticateKey(c);
  if (caller.environment.project.ref !== projectRef) throw notFound("Project");
  return caller;
}

export const devSessionRoutes = new Hono<AppEnv>()
  .get("/api/v2/whoami", async (c) => {
    // A token belongs to an organization: Tideway has no user accounts, but the CLI wants an address.
    const userId = await organizationOfToken(c);
    return c.json({ userId, email: `${userId}@tideway.invalid`, dashboardUrl: `${originOf(c)}/dashboard` });
  })
  .get("/api/v1/platform-notifications", async (c) => {
    await organizationOfToken(c);
    return c.json({ notification: null });
  })
  .get("/api/v1/projects/:ref/dev", async (c) => {
    const organizationId = await organizationOfToken(c);
    const projectRef = parseWith(Name, c.req.param("ref"), "project ref");
    const tenant = await loadTenant(c, { projectRef, slug: "dev" });
    if (tenant?.environment.organization.id !== organizationId) throw notFound("Project");
    const [apiKey] = liveSecrets(tenant);
    if (!apiKey) throw notFound("A secret key of the dev environment");
    const { project } = tenant.environment;
    return c.json({ apiKey, name: project.name, apiUrl: originOf(c), projectId: project.id });
  })
  .get("/api/v1/projects/:ref/envvars", async (c) => {
    const caller = await callerInProject(c, c.req.param("ref"));
    const variables = await taskVariables(c, caller, { maxAgeMs: 0 });
    return c.json({ variables, allowEmptyEnvironmentVariableValues: true });
  })
  .post("/api/v1/projects/:ref/background-workers", async (c) => {
    const { environment } = await callerInProject(c, c.req.param("ref"));
    const build = buildOf(await readJson(c, WorkerRegistration, MAX_CLI_BODY_BYTES));
    const version = await engineFor(c.env, environment).registerBuild(build);
    return c.json({ id: workerId(version), version, contentHash: build.contentHash });
  })
  .get("/engine/v1/dev/config", async (c) => {
    const { environment } = await authenticateKey(c);
    return c.json({
      environmentId: environment.id,
      engineUrl: originOf(c),
      dequeueIntervalWithRun: 0,
      dequeueIntervalWithoutRun: DEQUEUE_PAUSE_MS,
      // The CLI counts waiting runs too, and at its limit a parent would wait for ever on its child.
      maxConcurrentRuns: c.var.settings.DEV_MAX_CONCURRENT_RUNS * CLI_PROCESSES_PER_SLOT,
    });
  })
  .get("/engine/v1/dev/presence", async (c) => {
    await authenticateKey(c);
    // Nothing depends on presence, so the stream ends at once and asks not to be reopened for a day.
    return c.body(`retry: ${DAY}\n\n`, 200, { "content-type": "text/event-stream" });
  })
  .get("/socket.io/", async (c) => {
    const { environment } = await authenticateKey(c);
    if (c.req.header("upgrade")?.toLowerCase() !== "websocket" || c.req.query("EIO") !== "4") {
      throw unsupported("this Socket.IO transport", "Connect by WebSocket, with EIO=4.");
    }
    return openEngineSocket(c.env, environment, CLI_SOCKET_TAG);
  })
  .post("/engine/v1/dev/disconnect", async (c) => {
    const { environment } = await authenticateKey(c);
    const { runFriendlyIds: runIds } = await readJson(c, DisconnectBody);
    return c.json({ cancelled: await engineFor(c.env, environment).disconnectCli({ runIds }) });
  });
