import { Hono } from "hono";
import type { AppEnv } from "../http/context.ts";

export const officialCliRoutes = new Hono<AppEnv>();
