import type { Context } from "hono";
import { type Database, withDatabase } from "../../database/connect.ts";
import type { Bindings } from "../../durable-objects/support/bindings.ts";
import type { Settings } from "../../shared/settings.ts";

export interface AppEnv {
  Bindings: Bindings;
  Variables: { settings: Settings; requestId: string };
}

export type AppContext = Context<AppEnv>;

export function query<T>(c: AppContext, work: (sql: Database) => Promise<T>): Promise<T> {
  return withDatabase(c.env.HYPERDRIVE.connectionString, work);
}

/** Where the caller reached us, for URLs that point back here. */
export function originOf(c: AppContext): string {
  return new URL(c.req.url).origin;
}
