import { Hono } from "hono";
import type { AppEnv } from "../http/context.ts";

export const sessionRoutes = new Hono<AppEnv>();
