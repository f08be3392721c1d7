import { unseal } from "../shared/secrets.ts";
import type { Database } from "./connect.ts";
import { listSealedVariables } from "./credentials.ts";

export interface Variable {
  name: string;
  value: string;
  /** The `envvars` API does not show its value. A variable stays secret until it is deleted. */
  isSecret?: boolean;
}

export async function listVariables(
  sql: Database,
  encryptionKey: string,
  environmentId: string,
): Promise<Variable[]> {
  const rows = await listSealedVariables(sql, environmentId);
  return Promise.all(
    rows.map(async ({ sealedValue, ...rest }) => ({
      ...rest,
      value: await unseal(encryptionKey, sealedValue),
    })),
  );
}

/** Keeps others from setting the environment's variables until the transaction ends. */
export async function lockVariables(sql: Database, environmentId: string): Promise<void> {
  await sql`SELECT FROM environments WHERE id = ${environmentId} FOR NO KEY UPDATE`;
}

/** Sets a variable, unless it is new and the environment already has `maxCount`. Call it in a transaction. */
export async function upsertVariable(
  sql: Database,
  variable: { environmentId: string; name: string; sealedValue: string; isSecret?: boolean },
  maxCount: number,
): Promise<boolean> {
  const { environmentId, name, sealedValue, isSecret = false } = variable;
  await lockVariables(sql, environmentId);
  const { count } = await sql`
    INSERT INTO environment_variables (environment_id, name, sealed_value, is_secret)
    SELECT ${environmentId}, ${name}, ${sealedValue}, ${isSecret}
    WHERE (
      SELECT count(*) FROM environment_variables WHERE environment_id = ${environmentId} AND name <> ${name}
    ) < ${maxCount}
    ON CONFLICT (environment_id, name) DO UPDATE
    SET sealed_value = excluded.sealed_value, is_secret = environment_variables.is_secret OR excluded.is_secret`;
  return count > 0;
}

export async function deleteVariable(sql: Database, environmentId: string, name: string): Promise<boolean> {
  const { count } = await sql`
    DELETE FROM environment_variables WHERE environment_id = ${environmentId} AND name = ${name}`;
  return count > 0;
}
