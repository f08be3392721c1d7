import { routePath } from "hono/route";
import { Failure } from "../../shared/failure.ts";
import { errorFields, log } from "../../shared/log.ts";
import type { AppContext } from "./context.ts";

/** The one place where an error becomes a response. */
export function errorResponse(error: unknown, c: AppContext): Response {
  if (error instanceof Failure) {
    const { code, body, headers } = error.details;
    return Response.json({ error: error.message, code, ...body }, { status: error.status, headers });
  }
  const { requestId } = c.var;
  // A caller that hangs up midway makes the body's reader throw, which is no fault of ours.
  if (!c.req.raw.signal.aborted) {
    log("error", "request_failed", {
      requestId,
      method: c.req.method,
      route: routePath(c, -1),
      ...errorFields(error),
    });
  }
  return Response.json(
    { error: `Internal error in request ${requestId}`, code: "internal" },
    { status: 500 },
  );
}
