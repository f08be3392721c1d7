import { Hono } from "hono";
import type { AppEnv } from "../http/context.ts";
import { runChangeRoutes } from "./change-routes.ts";
import { runReadRoutes } from "./read-routes.ts";
import { stepRoutes } from "./steps.ts";
import { triggerRoutes } from "./trigger-routes.ts";

export const runRoutes = new Hono<AppEnv>()
  .route("/", triggerRoutes)
  .route("/", runReadRoutes)
  .route("/", stepRoutes)
  .route("/", runChangeRoutes);
