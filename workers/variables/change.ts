import { inTransaction } from "../../database/provision.ts";
import {
  deleteVariable,
  listVariables,
  lockVariables,
  upsertVariable,
  type Variable,
} from "../../database/variables.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import type { Environment } from "../../shared/environment.ts";
import { Failure, notFound, tooLarge } from "../../shared/failure.ts";
import { MAX_ENVIRONMENT_VARIABLES, MAX_VARIABLE_BYTES } from "../../shared/limits.ts";
import { Name, storableText } from "../../shared/schemas.ts";
import { seal } from "../../shared/secrets.ts";
import { exceedsBytes } from "../../shared/text.ts";
import { type AppContext, query } from "../http/context.ts";

export const VariableName = Name.regex(
  /^(?!__proto__$)[A-Za-z_]\w*$/,
  "must be letters, digits and underscores, and not start with a digit",
);
export const VariableValue = storableText(Number.MAX_SAFE_INTEGER);

/** Stores all of them or none, and tells the environment's runners. `check` may refuse by throwing. */
export async function setVariables(
  c: AppContext,
  environment: Environment,
  variables: Variable[],
  check?: (stored: Variable[]) => void,
): Promise<void> {
  for (const { name, value } of variables) {
    if (exceedsBytes(value, MAX_VARIABLE_BYTES)) throw tooLarge(`The value of ${name}`, MAX_VARIABLE_BYTES);
  }
  await query(c, (database) =>
    inTransaction(database, async (sql) => {
      if (check) {
        await lockVariables(sql, environment.id);
        check(await listVariables(sql, c.env.TIDEWAY_ENCRYPTION_KEY, environment.id));
      }
      for (const { name, value, isSecret } of variables) {
        const sealedValue = await seal(c.env.TIDEWAY_ENCRYPTION_KEY, value);
        if (
          await upsertVariable(
            sql,
            { environmentId: environment.id, name, sealedValue, isSecret },
            MAX_ENVIRONMENT_VARIABLES,
          )
        )
          continue;
        const message = `An environment can have at most ${MAX_ENVIRONMENT_VARIABLES} variables`;
        throw new Failure(422, message, { code: "too_many" });
      }
    }),
  );
  await engineFor(c.env, environment).announceVariables();
}

export async function removeVariable(c: AppContext, environment: Environment, name: string): Promise<void> {
  if (!(await query(c, (sql) => deleteVariable(sql, environment.id, name)))) throw notFound("Variable");
  await engineFor(c.env, environment).announceVariables();
}
