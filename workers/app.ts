import { Hono } from "hono";
import { DO_NOT_RETRY, Failure } from "../shared/failure.ts";
import type { AppEnv } from "./http/context.ts";
import { cors } from "./http/cors.ts";
import { errorResponse } from "./http/errors.ts";
import { prepare, trace } from "./http/prepare.ts";
import { batchRoutes } from "./routes/batches.ts";
import { dashboardRoutes } from "./routes/dashboard.ts";
import { officialCliRoutes } from "./routes/official-cli.ts";
import { operationRoutes } from "./routes/operations.ts";
import { runnerRoutes } from "./routes/runners.ts";
import { runRoutes } from "./routes/runs.ts";
import { sessionRoutes } from "./routes/sessions.ts";
import { streamRoutes } from "./routes/streams.ts";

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
