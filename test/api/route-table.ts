import { readFileSync } from "node:fs";
import { packagePath } from "../../cli/package.ts";

export interface Route {
  method: string;
  /** With `{name}` for each parameter. */
  path: string;
  /** A kind of credential, or `scope`. */
  access: string;
  /** What a public token needs, if one will do. */
  scopes: string[];
}

const ROW = /^\| `([A-Z, ]+) (\/\S*)` +\| ([^|]+?) +\|/gm;

/** The routes as `docs/api.md` states them. */
export const ROUTES: Route[] = [...readFileSync(packagePath("docs/api.md"), "utf8").matchAll(ROW)].flatMap(
  ([, methods, path, access]) => {
    const scopes = Array.from(access.matchAll(/`([^`]+)`/g), ([, scope]) => scope);
    return methods
      .split(", ")
      .map((method) => ({ method, path, scopes, access: scopes.length > 0 ? "scope" : access }));
  },
);

/** The same text for a route in the docs and in Hono, which serves HEAD with its GET handler. */
export function shapeOf({ method, path }: { method: string; path: string }): string {
  const segments = path.split("/").map((segment) => (/^[:{]/.test(segment) ? "{}" : segment));
  return `${method === "HEAD" ? "GET" : method} ${segments.join("/")}`;
}

export const nameOf = ({ method, path }: Route): string => `${method} ${path}`;

/** These end what other routes need, so a test of every route calls them last. */
export const isDestructive = (route: Route): boolean =>
  /DELETE|cancel|close|continue|reset|disconnect|attempts\/complete/.test(nameOf(route));

/** The dashboard is closed to other origins, and everything else is open to them. */
export const allowedOriginOf = ({ path }: Route): string | null =>
  path.startsWith("/dashboard") ? null : "*";

const REQUESTS_AT_ONCE = 8;

/** In the order of the items. Many requests open a connection to Postgres, so only a few are sent at once. */
export async function mapInTurn<T, R>(items: T[], work: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  const pending = items.entries();
  const drain = async () => {
    for (const [index, item] of pending) results[index] = await work(item);
  };
  await Promise.all(Array.from({ length: REQUESTS_AT_ONCE }, drain));
  return results;
}
