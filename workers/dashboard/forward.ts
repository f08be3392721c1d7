import { Hono } from "hono";
import { Failure, notFound } from "../../shared/failure.ts";
import { liveSecrets, type Tenant } from "../auth/key-cache.ts";
import type { AppContext, AppEnv } from "../http/context.ts";
import { errorResponse } from "../http/errors.ts";
import { prepare } from "../http/prepare.ts";
import { batchRoutes } from "../batches/routes.ts";
import { runRoutes } from "../runs/routes.ts";
import { sessionRoutes } from "../sessions/routes.ts";
import { streamRoutes } from "../streams/routes.ts";

const REQUEST_ID_HEADER = "x-request-id";
const MOUNT = /^\/dashboard\/api\/environments\/[^/]+/;

/** What the pages read and do. It leaves out minting a token, which would outlive the sign-in. */
const FORWARDED: Record<string, RegExp | undefined> = {
  GET: /^\/(api\/v\d\/(runs|batches|queues|concurrency-limits|schedules|sessions|waitpoints|packets)|realtime\/v1\/(streams|sessions))(\/|$)/,
  POST: /\/(trigger|replay|cancel|resend|complete|close|pause|override|reset|(de)?activate|input\/[^/]+)$/,
};

const publicApi = new Hono<AppEnv>()
  .use(prepare, (c, next) => {
    c.set("requestId", c.req.header(REQUEST_ID_HEADER) ?? "");
    return next();
  })
  .route("/", streamRoutes)
  .route("/", runRoutes)
  .route("/", batchRoutes)
  .route("/", sessionRoutes)
  .onError(errorResponse)
  .notFound((c) => errorResponse(notFound("Route"), c));

/**
 * Answers a signed-in page's call to the public API as if it carried the environment's secret key. The
 * key never reaches the browser, and the dashboard can do nothing differently from the API.
 */
export async function forward(c: AppContext, tenant: Tenant): Promise<Response> {
  const url = new URL(c.req.url);
  url.pathname = url.pathname.replace(MOUNT, "");
  if (!FORWARDED[c.req.method]?.test(url.pathname)) throw notFound("Dashboard route");
  const [secretKey] = liveSecrets(tenant);
  if (!secretKey) {
    throw new Failure(422, "Every key of this environment is revoked. Make one with tideway admin keys.");
  }
  const request = new Request(url, c.req.raw);
  request.headers.set("authorization", `Bearer ${secretKey}`);
  request.headers.set(REQUEST_ID_HEADER, c.var.requestId);
  return publicApi.fetch(request, c.env, c.executionCtx);
}
