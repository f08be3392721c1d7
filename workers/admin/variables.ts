import { Hono } from "hono";
import { z } from "zod";
import { inTransaction } from "../../database/provision.ts";
import { deleteVariable, listVariables, upsertVariable } from "../../database/variables.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { Failure, notFound, tooLarge } from "../../shared/failure.ts";
import { MAX_ENVIRONMENT_VARIABLES, MAX_VARIABLE_BYTES } from "../../shared/limits.ts";
import { Name, parseWith, storableText } from "../../shared/schemas.ts";
import { seal } from "../../shared/secrets.ts";
import { exceedsBytes } from "../../shared/text.ts";
import { readJson } from "../http/body.ts";
import { type AppEnv, query } from "../http/context.ts";
import { environmentInPath, pathParameter } from "./lookups.ts";

const VariableName = Name.regex(
  /^(?!__proto__$)[A-Za-z_]\w*$/,
  "must be letters, digits and underscores, and not start with a digit",
);

export const variableRoutes = new Hono<AppEnv>()
  .get("/", async (c) => {
    const data = await query(c, async (sql) =>
      listVariables(sql, c.env.TIDEWAY_ENCRYPTION_KEY, (await environmentInPath(c, sql)).id),
    );
    return c.json({ data });
  })
  .put("/:name", async (c) => {
    const name = parseWith(VariableName, c.req.param("name"), "variable name");
    const { value } = await readJson(c, z.strictObject({ value: storableText(Number.MAX_SAFE_INTEGER) }));
    if (exceedsBytes(value, MAX_VARIABLE_BYTES)) throw tooLarge("The value", MAX_VARIABLE_BYTES);
    const sealedValue = await seal(c.env.TIDEWAY_ENCRYPTION_KEY, value);
    const { environment, isStored } = await query(c, (database) =>
      inTransaction(database, async (sql) => {
        const environment = await environmentInPath(c, sql);
        const variable = { environmentId: environment.id, name, sealedValue };
        return { environment, isStored: await upsertVariable(sql, variable, MAX_ENVIRONMENT_VARIABLES) };
      }),
    );
    if (!isStored) {
      const message = `An environment can have at most ${MAX_ENVIRONMENT_VARIABLES} variables`;
      throw new Failure(422, message, { code: "too_many" });
    }
    await engineFor(c.env, environment).announceVariables();
    return c.json({ name });
  })
  .delete("/:name", async (c) => {
    const name = pathParameter(c, "name");
    const environment = await query(c, async (sql) => {
      const environment = await environmentInPath(c, sql);
      if (!(await deleteVariable(sql, environment.id, name))) throw notFound("Variable");
      return environment;
    });
    await engineFor(c.env, environment).announceVariables();
    return c.json({ name });
  });
