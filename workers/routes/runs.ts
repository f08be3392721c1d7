import { Hono } from "hono";
import type { AppEnv } from "../http/context.ts";
import { authRoutes } from "./auth.ts";
import { concurrencyLimitRoutes } from "./concurrency-limits.ts";
import { packetRoutes } from "./packets.ts";
import { queueRoutes } from "./queues.ts";
import { runChangeRoutes } from "./run-changes.ts";
import { runReadRoutes } from "./run-reads.ts";
import { scheduleRoutes } from "./schedules.ts";
import { subscriptionRoutes } from "./subscriptions.ts";
import { triggerRoutes } from "./trigger.ts";
import { unsupportedRoutes } from "./unsupported.ts";
import { waitpointRoutes } from "./waitpoints.ts";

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
