import type { MiddlewareHandler } from "hono";
import { routePath } from "hono/route";
import { Failure } from "../../shared/failure.ts";
import { randomText } from "../../shared/ids.ts";
import { log } from "../../shared/log.ts";
import { readSettings } from "../../shared/settings.ts";
import { requireCompleteDeployment } from "../operations/deployment.ts";
import { discardUnreadBody } from "./body.ts";
import type { AppContext, AppEnv } from "./context.ts";

/** Adds headers to the response that a route has made. */
export function setResponseHeaders(c: AppContext, headers: Record<string, string>): void {
  if (c.res.status === 101) return;
  const apply = (): void => {
    for (const name in headers) c.res.headers.set(name, headers[name] ?? "");
  };
  try {
    apply();
  } catch {
    // The headers of a response that came from an object cannot be changed.
    c.res = new Response(c.res.body, c.res);
    apply();
  }
}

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

/** Gives the request an id, which its response and its log lines carry. */
export const trace: MiddlewareHandler<AppEnv> = async (c, next) => {
  const startedAt = Date.now();
  const requestId = `req_${randomText(18)}`;
  c.set("requestId", requestId);
  await next();
  setResponseHeaders(c, { "x-request-id": requestId });

  const { status } = c.res;
  // There are no settings if the request failed because they are invalid.
  const wanted = c.get("settings")?.REQUEST_LOG ?? "refused";
  if (wanted === "off" || (wanted === "refused" && status < 400)) return;
  log(status < 500 ? "info" : "warn", "request", {
    requestId,
    method: c.req.method,
    // The pattern rather than the path, which may hold a user's text or a signature.
    route: routePath(c, -1),
    status,
    code: c.error instanceof Failure ? c.error.details.code : undefined,
    environmentId: c.get("environmentId"),
    durationMs: Date.now() - startedAt,
  });
};

/**
 * Refuses every request to a deployment that is set up wrongly, and gives the others their settings. Before
 * an error is sent it drains the request's body, or a client that is still sending would see a broken pipe
 * instead.
 */
export const prepare: MiddlewareHandler<AppEnv> = async (c, next) => {
  requireCompleteDeployment(c.env);
  c.set("settings", readSettings(c.env));
  await next();
  c.get("bodyLease")?.release();
  if (c.error) await discardUnreadBody(c);
};
