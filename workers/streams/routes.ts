import { Hono } from "hono";
import type { AppEnv } from "../http/context.ts";
import { inputStreamRoutes } from "./input-routes.ts";
import { outputStreamRoutes } from "./output-routes.ts";

// Input comes first, since `input` would also match as an output route's target.
export const streamRoutes = new Hono<AppEnv>().route("/", inputStreamRoutes).route("/", outputStreamRoutes);
