import type { Environment } from "../../../shared/environment.ts";
import type { Sql } from "../../support/sql.ts";

interface Facts {
  environment: Environment;
  /** The revision up to which Postgres has every change. */
  flushedRevision: number;
  /** The highest number among the runs that have left, so that no number is used twice. */
  lastDepartedRun: number;
}

export function readFact<Name extends keyof Facts>(sql: Sql, name: Name): Facts[Name] | undefined {
  const row = sql.first<{ value: string }>("SELECT value FROM facts WHERE name = ?", name);
  return row && (JSON.parse(row.value) as Facts[Name]);
}

export function writeFact<Name extends keyof Facts>(sql: Sql, name: Name, value: Facts[Name]): void {
  sql.run("INSERT OR REPLACE INTO facts VALUES (?, ?)", name, JSON.stringify(value));
}
