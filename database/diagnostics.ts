import type { Database } from "./connect.ts";

export interface DatabaseFacts {
  version: string;
  migrations: string[];
}

export async function describeDatabase(sql: Database): Promise<DatabaseFacts> {
  const [facts] = await sql<{ version: string; isMigrated: boolean }[]>`
    SELECT current_setting('server_version') AS version,
      to_regclass('tideway_migrations') IS NOT NULL AS "isMigrated"`;
  const rows = facts?.isMigrated
    ? await sql<{ name: string }[]>`SELECT name FROM tideway_migrations ORDER BY name`
    : [];
  return { version: facts?.version ?? "", migrations: rows.map((row) => row.name) };
}

/**
 * Whether a read sees a write made just before it. It reads before the write too, so that a cache has an old
 * answer to serve.
 */
export async function readsAreFresh(sql: Database, id: string): Promise<boolean> {
  const isStored = async (): Promise<boolean> =>
    (await sql`SELECT id FROM read_probes WHERE id = ${id}`).length > 0;
  await isStored();
  await sql`INSERT INTO read_probes (id) VALUES (${id})`;
  const isFresh = await isStored();
  await sql`DELETE FROM read_probes WHERE id = ${id}`;
  return isFresh;
}

export async function oldestSealedKey(sql: Database): Promise<string | undefined> {
  const [row] = await sql<{ sealed_secret: string }[]>`
    SELECT sealed_secret FROM secret_keys ORDER BY created_at LIMIT 1`;
  return row?.sealed_secret;
}
