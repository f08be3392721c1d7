import { Hono } from "hono";
import { DO_NOT_RETRY, Failure } from "../shared/failure.ts";
import type { AppEnv } from "./http/context.ts";
import { cors } from "./http/cors.ts";
import { errorResponse } from "./http/errors.ts";
import { prepare, trace } from "./http/prepare.ts";
import { batchRoutes } from "./batches/routes.ts";
import { dashboardRoutes } from "./dashboard/routes.ts";
import { officialCliRoutes } from "./official-cli/routes.ts";
import { operationRoutes } from "./operations/routes.ts";
import { runnerRoutes } from "./runners/routes.ts";
import { runRoutes } from "./runs/routes.ts";
import { sessionRoutes } from "./sessions/routes.ts";
import { streamRoutes } from "./streams/routes.ts";

export const app = new Hono<AppEnv>()
  .use(cors, trace, prepare)
  .route("/", streamRoutes)
  .route("/", runRoutes)
  .route("/", batchRoutes)
  .route("/", sessionRoutes)
  .route("/", runnerRoutes)
  .route("/", officialCliRoutes)
  .route("/", operationRoutes)
  .route("/", dashboardRoutes)
  .onError(errorResponse)
  .notFound((c) => {
    const message = `Tideway does not support ${c.req.method} ${c.req.path}`;
    return errorResponse(new Failure(404, message, { code: "unsupported", headers: DO_NOT_RETRY }), c);
  });
