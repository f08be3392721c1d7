/** Every route, a line for each folder. Where two routes match a request, the earlier one answers. */
import { Hono } from "hono";
import { DO_NOT_RETRY, Failure } from "../shared/failure.ts";
import { adminRoutes } from "./admin/routes.ts";
import { alertRoutes } from "./alerts/routes.ts";
import { authRoutes } from "./auth/routes.ts";
import { batchRoutes } from "./batches/routes.ts";
import { bulkRoutes } from "./bulk/routes.ts";
import { dashboardRoutes } from "./dashboard/routes.ts";
import { durableStreamRoutes } from "./durable-streams/routes.ts";
import type { AppEnv } from "./http/context.ts";
import { errorResponse } from "./http/errors.ts";
import { cors, prepare, trace } from "./http/middleware.ts";
import { errorRoutes } from "./errors/routes.ts";
import { logRoutes } from "./logs/routes.ts";
import { officialCliRoutes } from "./official-cli/routes.ts";
import { operationRoutes } from "./operations/routes.ts";
import { packetRoutes } from "./packets/routes.ts";
import { queueRoutes } from "./queues/routes.ts";
import { runnerRoutes } from "./runners/routes.ts";
import { runRoutes } from "./runs/routes.ts";
import { scheduleRoutes } from "./schedules/routes.ts";
import { sessionRoutes } from "./sessions/routes.ts";
import { streamListRoutes } from "./streams/list-routes.ts";
import { streamRoutes } from "./streams/routes.ts";
import { subscriptionRoutes } from "./subscriptions/routes.ts";
import { traceRoutes } from "./traces/routes.ts";
import { unsupportedRoutes } from "./unsupported/routes.ts";
import { envvarRoutes } from "./variables/routes.ts";
import { versionRoutes } from "./versions/routes.ts";
import { waitpointRoutes } from "./waitpoints/routes.ts";

/** What applications and tasks call. The dashboard's pages call it too, through `dashboard/forward.ts`. */
const publicApi = new Hono<AppEnv>()
  .route("/", streamRoutes)
  .route("/", streamListRoutes)
  .route("/", durableStreamRoutes)
  .route("/", logRoutes)
  .route("/", errorRoutes)
  .route("/", traceRoutes)
  .route("/", authRoutes)
  .route("/", runRoutes)
  .route("/", subscriptionRoutes)
  .route("/", packetRoutes)
  .route("/", waitpointRoutes)
  .route("/", queueRoutes)
  .route("/", scheduleRoutes)
  .route("/", batchRoutes)
  .route("/", sessionRoutes)
  .route("/", versionRoutes)
  .route("/", bulkRoutes)
  .route("/", alertRoutes)
  .route("/", unsupportedRoutes);

export const app = new Hono<AppEnv>()
  .use(cors, trace, prepare)
  .route("/", publicApi)
  .route("/", runnerRoutes)
  .route("/", envvarRoutes)
  .route("/", officialCliRoutes)
  .route("/", operationRoutes)
  .route("/admin/v1", adminRoutes)
  .route("/", dashboardRoutes(publicApi))
  .onError(errorResponse)
  .notFound((c) => {
    const message = `Tideway does not support ${c.req.method} ${c.req.path}`;
    return errorResponse(new Failure(404, message, { code: "unsupported", headers: DO_NOT_RETRY }), c);
  });
