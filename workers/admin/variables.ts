import { Hono } from "hono";
import { z } from "zod";
import { listVariables } from "../../database/variables.ts";
import { parseWith } from "../../shared/schemas.ts";
import { readJson } from "../http/body.ts";
import { type AppEnv, query } from "../http/context.ts";
import { removeVariable, setVariables, VariableName, VariableValue } from "../variables/change.ts";
import { environmentInPath, pathParameter } from "./lookups.ts";

export const variableRoutes = new Hono<AppEnv>()
  .get("/", async (c) => {
    const data = await query(c, async (sql) =>
      listVariables(sql, c.env.TIDEWAY_ENCRYPTION_KEY, (await environmentInPath(c, sql)).id),
    );
    return c.json({ data: data.map(({ name, value }) => ({ name, value })) });
  })
  .put("/:name", async (c) => {
    const name = parseWith(VariableName, c.req.param("name"), "variable name");
    const { value } = await readJson(c, z.strictObject({ value: VariableValue }));
    await setVariables(c, await query(c, (sql) => environmentInPath(c, sql)), [{ name, value }]);
    return c.json({ name });
  })
  .delete("/:name", async (c) => {
    const name = pathParameter(c, "name");
    await removeVariable(c, await query(c, (sql) => environmentInPath(c, sql)), name);
    return c.json({ name });
  });
