import { Hono } from "hono";
import type { AppEnv } from "../http/context.ts";

export const operationRoutes = new Hono<AppEnv>().get("/healthz", (c) => c.json({ status: "ok" }));
