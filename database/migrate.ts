import type { Sql } from "postgres";

export interface Migration {
  name: string;
  statements: string;
}

/** Any number will do, as long as every process that migrates uses the same. */
const MIGRATION_LOCK = 0x7469_6465;

/**
 * Applies the migrations that the database lacks and returns their names. They commit together
 * or not at all, and a second process waits for the first and then finds nothing to do.
 */
export function migrate(sql: Sql, migrations: Migration[]): Promise<string[]> {
  return sql.begin(async (transaction) => {
    await transaction`select pg_advisory_xact_lock(${MIGRATION_LOCK})`;
    await transaction`
      create table if not exists tideway_migrations (
        name text primary key,
        applied_at timestamptz not null default now()
      )`;
    const applied = await transaction<{ name: string }[]>`select name from tideway_migrations`;
    const pending = migrations.filter(({ name }) => !applied.some((row) => row.name === name));
    for (const { name, statements } of pending) {
      await transaction.unsafe(statements).catch((cause: unknown) => {
        throw new Error(`Migration ${name} failed: ${String(cause)}`, { cause });
      });
      await transaction`insert into tideway_migrations (name) values (${name})`;
    }
    return pending.map(({ name }) => name);
  });
}
