import type { MiddlewareHandler } from "hono";
import { Failure } from "../../shared/failure.ts";
import { type AppContext, type AppEnv, originOf } from "../http/context.ts";

function isFromDashboard(c: AppContext): boolean {
  const isRead = c.req.method === "GET" || c.req.method === "HEAD";
  // The browser's own verdict holds behind a proxy too, where our idea of the origin may be wrong.
  const site = c.req.header("sec-fetch-site");
  if (site) return site === "same-origin" || (isRead && site === "none");
  const origin = c.req.header("origin");
  return origin ? origin === originOf(c) : isRead;
}

/** SameSite alone is not enough: another port or subdomain is the same site, and gets the cookie sent. */
export const sameOriginOnly: MiddlewareHandler<AppEnv> = (c, next) => {
  if (isFromDashboard(c)) return next();
  throw new Failure(403, "The dashboard takes requests only from its own origin", { code: "forbidden" });
};
