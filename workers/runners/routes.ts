/** What Tideway's own runners call, beyond the public API. Every route needs a secret key. */
import { Hono } from "hono";
import { z } from "zod";
import { listVariables } from "../../database/variables.ts";
import {
  type EngineClient,
  engineFor,
  openEngineSocket,
  RUNNER_TAG,
} from "../../durable-objects/run-engine/client.ts";
import { BuildManifestBody } from "../../shared/build-schema.ts";
import { notFound } from "../../shared/failure.ts";
import { endedWaitsPath, journalPath } from "../../shared/journal.ts";
import { MAX_ENVIRONMENT_VARIABLES, MAX_RUNNER_MESSAGE_BYTES } from "../../shared/limits.ts";
import { RUNNER_SOCKET_PATH, waitResultsPath } from "../../shared/runner-protocol.ts";
import { Key, Name, parseWith } from "../../shared/schemas.ts";
import { authenticate, requireSecretKey } from "../auth/authenticate.ts";
import { readJson } from "../http/body.ts";
import { type AppContext, type AppEnv, query } from "../http/context.ts";
import { setVariables, VariableName, VariableValue } from "../variables/change.ts";
import { requireUpgrade } from "../http/upgrade.ts";

const ENDPOINTS_PATH = "/runner/v1/endpoints";

const AttemptRequest = z.object({ runId: Name, attempt: z.coerce.number().int().min(1) });
const WaitRequest = AttemptRequest.extend({ target: Name, cursor: Name.optional() });
const EndedWaitsRequest = AttemptRequest.extend({ after: z.coerce.number().int().optional() });
const JournalRequest = AttemptRequest.extend({ after: Name.optional() });

const VariablesBody = z.object({
  variables: z.array(z.object({ name: VariableName, value: VariableValue })).max(MAX_ENVIRONMENT_VARIABLES),
});

const EndpointUrl = Key.refine(
  (text) => /^https?:\/\/[^/@]+(\/|$)/.test(text) && URL.canParse(text),
  "must be an http or https URL without a user name",
);
const EndpointBody = z.object({ url: EndpointUrl, secret: Name.min(32), build: BuildManifestBody });

async function engineOfCaller(c: AppContext): Promise<EngineClient> {
  return engineFor(c.env, requireSecretKey(await authenticate(c)).environment);
}

function readRequest<T>(c: AppContext, schema: z.ZodType<T>): T {
  return parseWith(schema, { ...c.req.query(), ...c.req.param() });
}

export const runnerRoutes = new Hono<AppEnv>()
  .get(RUNNER_SOCKET_PATH, async (c) => {
    const { environment } = requireSecretKey(await authenticate(c));
    requireUpgrade(c);
    return openEngineSocket(c.env, environment, RUNNER_TAG);
  })
  .get(journalPath(":runId"), async (c) => {
    const engine = await engineOfCaller(c);
    return c.json(await engine.getJournal(readRequest(c, JournalRequest)));
  })
  .get(endedWaitsPath(":runId"), async (c) => {
    const engine = await engineOfCaller(c);
    const page = await engine.getEndedWaits(readRequest(c, EndedWaitsRequest));
    return page ? c.json(page) : c.body(null, 202);
  })
  .get(waitResultsPath(":runId", ":target"), async (c) => {
    const engine = await engineOfCaller(c);
    const page = await engine.getWaitResults(readRequest(c, WaitRequest));
    return page ? c.json(page) : c.body(null, 202);
  })
  .get("/runner/v1/variables", async (c) => {
    const { environment } = requireSecretKey(await authenticate(c));
    const stored = await query(c, (sql) => listVariables(sql, c.env.TIDEWAY_ENCRYPTION_KEY, environment.id));
    return c.json({ data: stored.map(({ name, value }) => ({ name, value })) }, 200, {
      "cache-control": "no-store",
    });
  })
  .put("/runner/v1/variables", async (c) => {
    const { environment } = requireSecretKey(await authenticate(c));
    const { variables } = await readJson(c, VariablesBody, MAX_RUNNER_MESSAGE_BYTES);
    await setVariables(c, environment, variables);
    return c.json({ names: variables.map(({ name }) => name) });
  })
  .put(ENDPOINTS_PATH, async (c) => {
    const engine = await engineOfCaller(c);
    const endpoint = await readJson(c, EndpointBody, MAX_RUNNER_MESSAGE_BYTES);
    return c.json({ url: endpoint.url, ...(await engine.registerEndpoint(endpoint)) });
  })
  .get(ENDPOINTS_PATH, async (c) => {
    const engine = await engineOfCaller(c);
    return c.json({ data: await engine.listEndpoints() });
  })
  .delete(ENDPOINTS_PATH, async (c) => {
    const engine = await engineOfCaller(c);
    const { removed } = await engine.removeEndpoint({ url: parseWith(Key, c.req.query("url"), "url") });
    if (!removed) throw notFound("Endpoint");
    return c.body(null, 204);
  });
