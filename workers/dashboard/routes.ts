import { Hono } from "hono";
import { notFound } from "../../shared/failure.ts";
import type { AppEnv } from "../http/context.ts";
import { environmentRoutes } from "./environments.ts";
import { pageRoutes } from "./page.ts";
import { signInRoutes } from "./sign-in.ts";

export function dashboardRoutes(publicApi: Hono<AppEnv>): Hono<AppEnv> {
  return new Hono<AppEnv>()
    .get("/", (c) => c.redirect("/dashboard"))
    .use("/dashboard/*", async (c, next) => {
      await next();
      c.header("x-content-type-options", "nosniff");
      c.header("cross-origin-resource-policy", "same-origin");
      if (!c.res.headers.has("cache-control")) c.header("cache-control", "no-store");
    })
    .route("/dashboard/api", signInRoutes)
    .route("/dashboard/api/environments", environmentRoutes(publicApi))
    .all("/dashboard/api/*", () => {
      throw notFound("Dashboard route");
    })
    .route("/dashboard", pageRoutes);
}
