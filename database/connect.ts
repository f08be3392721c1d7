import postgres from "postgres";
import { SECOND } from "../shared/durations.ts";
import { Failure } from "../shared/failure.ts";
import { DATABASE_TIMEOUT_MS } from "../shared/limits.ts";

export type Database = postgres.Sql;

const UNDEFINED_TABLE = "42P01";

export function connect(url: string): Database {
  return postgres(url, {
    max: 1,
    prepare: true,
    // Lists travel as JSON, which saves a round trip for array types on every connection.
    fetch_types: false,
    connect_timeout: DATABASE_TIMEOUT_MS / SECOND / 6,
    onnotice: () => {},
  });
}

function sqlState(error: unknown): string | undefined {
  return error instanceof postgres.PostgresError ? error.code : undefined;
}

/** Whether Postgres refused the data itself (SQLSTATE classes 22, 23 and 54), so a retry cannot help. */
export function isRejectedData(error: unknown): boolean {
  return /^(22|23|54)/.test(sqlState(error) ?? "");
}

function isOutage(error: unknown): boolean {
  const state = sqlState(error);
  // Hyperdrive reports its own failures, such as an exhausted pool, in class 58.
  if (state) return /^(08|53|57|58)/.test(state);
  return (
    !(error instanceof Failure) && error instanceof Error && /connect|socket|network/i.test(String(error))
  );
}

function unavailable(): Failure {
  return new Failure(503, "Postgres is unavailable; try again shortly", { code: "database_unavailable" });
}

/** Says what an operator can do about a failure, where there is something. */
function explained(error: unknown): unknown {
  if (isOutage(error)) return unavailable();
  if (sqlState(error) !== UNDEFINED_TABLE) return error;
  return new Failure(503, "Postgres lacks Tideway's tables; create them with: tideway migrate", {
    code: "database_unavailable",
  });
}

/**
 * Lends a connection for one piece of work. A Worker cannot share one between requests, and one left open
 * would keep an object awake.
 */
export async function withDatabase<T>(url: string, work: (sql: Database) => Promise<T>): Promise<T> {
  const sql = connect(url);
  let timer: ReturnType<typeof setTimeout> | undefined;
  const deadline = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(unavailable()), DATABASE_TIMEOUT_MS);
  });
  try {
    return await Promise.race([work(sql), deadline]);
  } catch (error) {
    throw explained(error);
  } finally {
    if (timer !== undefined) clearTimeout(timer);
    await sql.end({ timeout: 0 }).catch(() => {});
  }
}
