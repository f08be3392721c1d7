export type SqlValue = string | number | null | ArrayBuffer;

/** An object's SQLite database. Decisions see only this, so they also run on Node's SQLite. */
export interface Sql {
  run(query: string, ...values: SqlValue[]): void;
  all<Row>(query: string, ...values: SqlValue[]): Row[];
  /** Give the query a `LIMIT 1` if it could match several rows. */
  first<Row>(query: string, ...values: SqlValue[]): Row | undefined;
  /** Commits when `work` returns and rolls back when it throws. May be nested. */
  transaction<T>(work: () => T): T;
}

/**
 * Brings an object's tables up to date. `versions[n]` leads from version n to n + 1; once released, an
 * entry never changes.
 */
export function migrateObject(sql: Sql, versions: readonly string[]): void {
  sql.transaction(() => {
    sql.run("CREATE TABLE IF NOT EXISTS schema_version (version INTEGER PRIMARY KEY)");
    const current =
      sql.first<{ version: number | null }>("SELECT max(version) AS version FROM schema_version")?.version ??
      0;
    if (current > versions.length) {
      throw new Error(`This object has schema version ${current}, which a newer release of Tideway wrote`);
    }
    if (current === versions.length) return;
    for (const statements of versions.slice(current)) sql.run(statements);
    sql.run("INSERT INTO schema_version VALUES (?)", versions.length);
  });
}

export function objectSql(storage: DurableObjectStorage): Sql {
  const { sql } = storage;
  const all = <Row>(query: string, ...values: SqlValue[]): Row[] =>
    sql.exec(query, ...values).toArray() as Row[];
  return {
    run: (query, ...values) => void sql.exec(query, ...values),
    all,
    first: <Row>(query: string, ...values: SqlValue[]) => all<Row>(query, ...values)[0],
    transaction: (work) => storage.transactionSync(work),
  };
}
