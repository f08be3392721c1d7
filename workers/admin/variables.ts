import { Hono } from "hono";
import { z } from "zod";
import { deleteVariable, listVariables } from "../../database/variables.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { notFound } from "../../shared/failure.ts";
import { parseWith } from "../../shared/schemas.ts";
import { readJson } from "../http/body.ts";
import { type AppEnv, query } from "../http/context.ts";
import { setVariables, VariableName, VariableValue } from "../runners/variables.ts";
import { environmentInPath, pathParameter } from "./lookups.ts";

export const variableRoutes = new Hono<AppEnv>()
  .get("/", async (c) => {
    const data = await query(c, async (sql) =>
      listVariables(sql, c.env.TIDEWAY_ENCRYPTION_KEY, (await environmentInPath(c, sql)).id),
    );
    return c.json({ data });
  })
  .put("/:name", async (c) => {
    const name = parseWith(VariableName, c.req.param("name"), "variable name");
    const { value } = await readJson(c, z.strictObject({ value: VariableValue }));
    await setVariables(c, await query(c, (sql) => environmentInPath(c, sql)), [{ name, value }]);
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
