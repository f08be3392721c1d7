import type { MiddlewareHandler } from "hono";
import { randomText } from "../../shared/ids.ts";
import { readSettings } from "../../shared/settings.ts";
import type { AppEnv } from "./context.ts";

/** Gives the request its id and settings. */
export const prepare: MiddlewareHandler<AppEnv> = (c, next) => {
  c.set("requestId", `req_${randomText(18)}`);
  c.set("settings", readSettings(c.env));
  return next();
};
