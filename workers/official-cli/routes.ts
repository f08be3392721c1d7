import { Hono } from "hono";
import type { AppEnv } from "../http/context.ts";
import { devRunRoutes } from "./run-routes.ts";
import { devSessionRoutes } from "./session-routes.ts";
import { telemetryRoutes } from "./telemetry-routes.ts";

/** Everything that the `trigger.dev` command calls, apart from the public API. */
export const officialCliRoutes = new Hono<AppEnv>()
  .route("/", devSessionRoutes)
  .route("/", devRunRoutes)
  .route("/", telemetryRoutes);
