import { readdir, readFile } from "node:fs/promises";
import postgres, { type Sql } from "postgres";
import type { Migration } from "../database/migrate.ts";
import { CommandFailure, errorCode } from "./failure.ts";
import { packagePath } from "./package.ts";

/** The migrations that ship with this version, in order. */
export async function readMigrations(): Promise<Migration[]> {
  const names = (await readdir(packagePath("migrations"))).filter((name) => name.endsWith(".sql"));
  return Promise.all(
    names.toSorted().map(async (name) => ({
      name,
      statements: await readFile(packagePath("migrations", name), "utf8"),
    })),
  );
}

/**
 * Local Hyperdrive insists on a user, a password and a database, which a URL may leave to the `PG*`
 * variables or to defaults. A server that trusts its clients never asks for the stand-in password.
 */
export function spellOutUrl(url: string): string {
  const { user, pass, database, port } = postgres(url).options;
  const full = new URL(url);
  full.username ||= encodeURIComponent(String(user));
  full.password ||= encodeURIComponent(String(pass || "none"));
  full.port ||= String(port[0]);
  if (full.pathname.length <= 1) full.pathname = `/${encodeURIComponent(String(database))}`;
  return full.href;
}

/** Runs `use` on a direct connection to Postgres. */
export async function withPostgres<T>(url: string, use: (sql: Sql) => Promise<T>): Promise<T> {
  if (!/^postgres(ql)?:\/\//.test(url) || !URL.canParse(url)) {
    throw new CommandFailure("The database URL must look like postgres://user:password@host/name.");
  }
  const sql = postgres(url, { max: 1, connect_timeout: 15, onnotice: () => undefined });
  try {
    await sql`select 1`.catch((cause: unknown) => {
      const reason = (cause instanceof Error && cause.message) || errorCode(cause);
      throw new CommandFailure(`Cannot connect to Postgres at ${new URL(url).host}: ${reason}`);
    });
    return await use(sql);
  } catch (error) {
    throw error instanceof postgres.PostgresError ? new CommandFailure(`Postgres: ${error.message}`) : error;
  } finally {
    await sql.end({ timeout: 5 });
  }
}
