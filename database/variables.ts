import { unseal } from "../shared/secrets.ts";
import type { Database } from "./connect.ts";
import { listSealedVariables } from "./credentials.ts";

export interface Variable {
  name: string;
  value: string;
}

export async function listVariables(
  sql: Database,
  encryptionKey: string,
  environmentId: string,
): Promise<Variable[]> {
  const rows = await listSealedVariables(sql, environmentId);
  return Promise.all(
    rows.map(async ({ name, sealedValue }) => ({ name, value: await unseal(encryptionKey, sealedValue) })),
  );
}

/** Sets a variable, unless it is new and the environment already has `maxCount`. Call it in a transaction. */
export async function upsertVariable(
  sql: Database,
  variable: { environmentId: string; name: string; sealedValue: string },
  maxCount: number,
): Promise<boolean> {
  const { environmentId, name, sealedValue } = variable;
  await sql`SELECT FROM environments WHERE id = ${environmentId} FOR NO KEY UPDATE`;
  const { count } = await sql`
    INSERT INTO environment_variables (environment_id, name, sealed_value)
    SELECT ${environmentId}, ${name}, ${sealedValue}
    WHERE (
      SELECT count(*) FROM environment_variables WHERE environment_id = ${environmentId} AND name <> ${name}
    ) < ${maxCount}
    ON CONFLICT (environment_id, name) DO UPDATE SET sealed_value = excluded.sealed_value`;
  return count > 0;
}

export async function deleteVariable(sql: Database, environmentId: string, name: string): Promise<boolean> {
  const { count } = await sql`
    DELETE FROM environment_variables WHERE environment_id = ${environmentId} AND name = ${name}`;
  return count > 0;
}
