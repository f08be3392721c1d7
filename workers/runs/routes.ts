import { Hono } from "hono";
import type { AppEnv } from "../http/context.ts";
import { authRoutes } from "../auth/routes.ts";
import { concurrencyLimitRoutes } from "../queues/concurrency-limit-routes.ts";
import { packetRoutes } from "../packets/routes.ts";
import { queueRoutes } from "../queues/routes.ts";
import { runChangeRoutes } from "./change-routes.ts";
import { runReadRoutes } from "./read-routes.ts";
import { scheduleRoutes } from "../schedules/routes.ts";
import { subscriptionRoutes } from "../subscriptions/routes.ts";
import { triggerRoutes } from "./trigger-routes.ts";
import { unsupportedRoutes } from "../http/unsupported.ts";
import { waitpointRoutes } from "../waitpoints/routes.ts";

export const runRoutes = new Hono<AppEnv>()
  .route("/", authRoutes)
  .route("/", triggerRoutes)
  .route("/", runReadRoutes)
  .route("/", runChangeRoutes)
  .route("/", subscriptionRoutes)
  .route("/", packetRoutes)
  .route("/", waitpointRoutes)
  .route("/", queueRoutes)
  .route("/", concurrencyLimitRoutes)
  .route("/", scheduleRoutes)
  .route("/", unsupportedRoutes);
