import type { MiddlewareHandler } from "hono";
import { routePath } from "hono/route";
import { Failure } from "../../shared/failure.ts";
import { randomText } from "../../shared/ids.ts";
import { log } from "../../shared/log.ts";
import { readSettings } from "../../shared/settings.ts";
import { requireCompleteDeployment } from "../operations/deployment.ts";
import type { AppEnv } from "./context.ts";
import { discardUnreadBody } from "./discard.ts";
import { setResponseHeaders } from "./headers.ts";

/** Gives the request an id, which its response and its log lines carry. */
export const trace: MiddlewareHandler<AppEnv> = async (c, next) => {
  const startedAt = Date.now();
  const requestId = `req_${randomText(18)}`;
  c.set("requestId", requestId);
  await next();
  setResponseHeaders(c, { "x-request-id": requestId });

  const { status } = c.res;
  // The settings are absent when they are what was wrong.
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
 * Refuses every request to a deployment that is set up wrongly, and gives the others their settings. A
 * refusal waits until its caller can hear it.
 */
export const prepare: MiddlewareHandler<AppEnv> = async (c, next) => {
  requireCompleteDeployment(c.env);
  c.set("settings", readSettings(c.env));
  await next();
  if (c.error) await discardUnreadBody(c);
};
