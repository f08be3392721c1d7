import { Hono } from "hono";
import type { AppEnv } from "../http/context.ts";
import { devRunRoutes } from "./dev-runs.ts";
import { devSessionRoutes } from "./dev-session.ts";
import { telemetryRoutes } from "./telemetry.ts";

/** Everything that the `trigger.dev` command calls, apart from the public API. */
export const officialCliRoutes = new Hono<AppEnv>()
  .route("/", devSessionRoutes)
  .route("/", devRunRoutes)
  .route("/", telemetryRoutes);
