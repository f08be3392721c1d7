import type { MiddlewareHandler } from "hono";
import type { AppEnv } from "./context.ts";

/** The dashboard signs in with a cookie, so it must stay closed to other origins. */
const SAME_ORIGIN_ONLY = /^\/dashboard(\/|$)/;

/** API calls carry their own credential and no cookie, so any origin may make them and read the answer. */
export const cors: MiddlewareHandler<AppEnv> = async (c, next) => {
  if (SAME_ORIGIN_ONLY.test(c.req.path)) return next();
  if (c.req.method === "OPTIONS") {
    return c.body(null, 204, {
      "access-control-allow-origin": "*",
      "access-control-allow-methods": "GET, HEAD, POST, PUT, PATCH, DELETE",
      "access-control-allow-headers": c.req.header("access-control-request-headers") ?? "*",
      "access-control-max-age": "86400",
    });
  }
  await next();
  if (c.res.status === 101) return;
  const allow = (): void => {
    c.res.headers.set("access-control-allow-origin", "*");
    c.res.headers.set("access-control-expose-headers", "*");
  };
  try {
    allow();
  } catch {
    // The headers of a response that came from an object cannot be changed.
    c.res = new Response(c.res.body, c.res);
    allow();
  }
};
