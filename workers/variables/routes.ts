/** The `envvars` API. A secret key reaches the variables of its own environment only. */
import { Hono } from "hono";
import { z } from "zod";
import { listVariables, type Variable } from "../../database/variables.ts";
import type { Environment, EnvironmentType } from "../../shared/environment.ts";
import { Failure, notFound, unsupported } from "../../shared/failure.ts";
import { MAX_RUNNER_MESSAGE_BYTES } from "../../shared/limits.ts";
import { parseWith } from "../../shared/schemas.ts";
import { authenticateKey } from "../auth/authenticate.ts";
import { readJson } from "../http/body.ts";
import { type AppContext, type AppEnv, query } from "../http/context.ts";
import { removeVariable, setVariables, VariableName, VariableValue } from "./change.ts";

const PATH = "/api/v1/projects/:ref/envvars/:slug";
/** What Trigger.dev calls each kind of environment. */
const USUAL_SLUGS: Record<EnvironmentType, string[]> = {
  DEVELOPMENT: ["dev"],
  STAGING: ["staging", "stg"],
  PRODUCTION: ["prod"],
  PREVIEW: ["preview"],
};

const UpdateBody = z.object({ value: VariableValue });
const CreateBody = UpdateBody.extend({ name: VariableName, isSecret: z.boolean().optional() });
const ImportBody = z.object({
  variables: z.record(VariableName, VariableValue),
  parentVariables: z.record(z.string(), z.string()).optional(),
  override: z.boolean().optional(),
  isSecret: z.boolean().optional(),
});

async function environmentOf(c: AppContext): Promise<Environment> {
  const { environment } = await authenticateKey(c);
  if (environment.project.ref !== c.req.param("ref")) throw notFound("Project");
  if ([environment.slug, ...USUAL_SLUGS[environment.type]].includes(c.req.param("slug") ?? ""))
    return environment;
  const message = `This key is for the environment ${environment.slug}. Use the other environment's own key`;
  throw new Failure(403, message, { code: "forbidden" });
}

const nameOf = (c: AppContext): string => parseWith(VariableName, c.req.param("name"), "variable name");

async function shownVariables(c: AppContext): Promise<Variable[]> {
  const { id } = await environmentOf(c);
  const stored = await query(c, (sql) => listVariables(sql, c.env.TIDEWAY_ENCRYPTION_KEY, id));
  c.header("cache-control", "no-store");
  return stored.map(({ name, value, isSecret = false }) => ({
    name,
    value: isSecret ? "<redacted>" : value,
    isSecret,
  }));
}

/** The same value again is no conflict, so that a request can be retried. */
function refuseChanges(stored: Variable[], wanted: Variable[], advice: string): void {
  const values = new Map(stored.map(({ name, value }) => [name, value]));
  const taken = wanted.filter(({ name, value }) => (values.get(name) ?? value) !== value);
  if (taken.length === 0) return;
  const names = taken.map(({ name }) => name).join(", ");
  throw new Failure(400, `Already set: ${names}. ${advice}`, { code: "invalid_request" });
}

export const envvarRoutes = new Hono<AppEnv>()
  .get(PATH, async (c) => c.json(await shownVariables(c)))
  .post(PATH, async (c) => {
    const environment = await environmentOf(c);
    const wanted = [await readJson(c, CreateBody)];
    await setVariables(c, environment, wanted, (stored) => refuseChanges(stored, wanted, "Use update"));
    return c.json({ success: true });
  })
  .post(`${PATH}/import`, async (c) => {
    const environment = await environmentOf(c);
    const body = await readJson(c, ImportBody, MAX_RUNNER_MESSAGE_BYTES);
    if (Object.keys(body.parentVariables ?? {}).length > 0)
      throw unsupported("parentVariables", "Upload them with the other environment's key.");
    const { variables, override, isSecret } = body;
    const wanted = Object.entries(variables).map(([name, value]) => ({ name, value, isSecret }));
    await setVariables(c, environment, wanted, (stored) => {
      if (!override) refuseChanges(stored, wanted, "Pass override: true to replace them");
    });
    return c.json({ success: true });
  })
  .get(`${PATH}/:name`, async (c) => {
    const found = (await shownVariables(c)).find(({ name }) => name === c.req.param("name"));
    if (!found) throw notFound("Variable");
    return c.json(found);
  })
  .put(`${PATH}/:name`, async (c) => {
    const environment = await environmentOf(c);
    const name = nameOf(c);
    const { value } = await readJson(c, UpdateBody);
    await setVariables(c, environment, [{ name, value }], (stored) => {
      if (!stored.some((variable) => variable.name === name)) throw notFound("Variable");
    });
    return c.json({ success: true });
  })
  .delete(`${PATH}/:name`, async (c) => {
    await removeVariable(c, await environmentOf(c), nameOf(c));
    return c.json({ success: true });
  });
