import type { MiddlewareHandler } from "hono";
import { isSameSecret } from "../../shared/secrets.ts";
import { bearerOf } from "./authenticate.ts";
import { unauthorized } from "./public-tokens.ts";
import type { AppEnv } from "../http/context.ts";

export const requireAdminToken: MiddlewareHandler<AppEnv> = async (c, next) => {
  if (!isSameSecret(bearerOf(c), c.env.TIDEWAY_ADMIN_TOKEN)) {
    throw unauthorized("This route needs the admin token");
  }
  c.header("cache-control", "no-store");
  await next();
};
