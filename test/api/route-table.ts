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

const ROW = /^\| `([A-Z, ]+) (\/\S*)` \| ([^|]+) \|/gm;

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
