import { Hono } from "hono";
import { Failure, notFound } from "../../shared/failure.ts";
import { liveSecrets, type Tenant } from "../auth/key-cache.ts";
import type { AppContext, AppEnv } from "../http/context.ts";
import { errorResponse } from "../http/errors.ts";
import { prepare } from "../http/middleware.ts";
import { requireRole } from "./access.ts";

const REQUEST_ID_HEADER = "x-request-id";
const ALERT_RULE = /^\/api\/v1\/alerts\/rules\/[^/]+$/;
const MOUNT = /^\/dashboard\/api\/environments\/[^/]+/;

/** What the pages read and do. It leaves out minting a token, which would outlive the sign-in. */
const FORWARDED: Record<string, RegExp | undefined> = {
  GET: /^\/(api\/v\d\/(runs|errors|alerts|bulk-actions|batches|queues|concurrency-limits|rate-limits|budgets|schedules|sessions|streams|versions|waitpoints|packets)|realtime\/v1\/(streams|sessions)|v1\/stream)(\/|$)/,
  POST: /\/(trigger|replay|cancel|resend|complete|close|pause|override|promote|rollback|reset|(de)?activate|input\/[^/]+|bulk-actions|abort|alerts\/rules(\/[^/]+\/test)?)$/,
  PUT: ALERT_RULE,
  DELETE: ALERT_RULE,
};

/**
 * Makes the function that answers a signed-in page's call to the public API, as if the call carried the
 * environment's secret key. The key never reaches the browser, and the dashboard can do nothing differently
 * from the API.
 */
export function forwardTo(publicApi: Hono<AppEnv>): (c: AppContext, tenant: Tenant) => Promise<Response> {
  const api = new Hono<AppEnv>()
    .use(prepare, (c, next) => {
      c.set("requestId", c.req.header(REQUEST_ID_HEADER) ?? "");
      return next();
    })
    .route("/", publicApi)
    .onError(errorResponse)
    .notFound((c) => errorResponse(notFound("Route"), c));

  return async (c, tenant) => {
    const url = new URL(c.req.url);
    url.pathname = url.pathname.replace(MOUNT, "");
    // A stream can be named like any action, and a page only reads one.
    const isStreamWrite = c.req.method !== "GET" && url.pathname.startsWith("/v1/");
    if (isStreamWrite || !FORWARDED[c.req.method]?.test(url.pathname)) throw notFound("Dashboard route");
    // A signed URL would be read without the checks that a session gets.
    if (url.pathname.endsWith("/snapshot-url")) requireRole(c, "operator");
    const [secretKey] = liveSecrets(tenant);
    if (!secretKey) {
      throw new Failure(
        422,
        "Every key of this environment is revoked. An operator can make one under API keys.",
      );
    }
    const request = new Request(url, c.req.raw);
    request.headers.set("authorization", `Bearer ${secretKey}`);
    // A page only reads streams, and a socket would let it write one.
    request.headers.delete("upgrade");
    request.headers.set(REQUEST_ID_HEADER, c.var.requestId);
    return api.fetch(request, c.env, c.executionCtx);
  };
}
