import type { MiddlewareHandler } from "hono";
import type { AppEnv } from "./context.ts";
import { setResponseHeaders } from "./headers.ts";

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
  setResponseHeaders(c, { "access-control-allow-origin": "*", "access-control-expose-headers": "*" });
};
