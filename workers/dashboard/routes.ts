import { Hono } from "hono";
import { notFound } from "../../shared/failure.ts";
import { keyRoutes } from "../admin/keys.ts";
import { memberRoutes } from "../admin/members.ts";
import { variableRoutes } from "../admin/variables.ts";
import type { AppEnv } from "../http/context.ts";
import { onlyFor, signedIn, tenantOf } from "./access.ts";
import { environmentRoutes } from "./environments.ts";
import { pageRoutes } from "./page.ts";
import { sameOriginOnly } from "./session.ts";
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
    .use("/dashboard/api/organizations/*", sameOriginOnly, signedIn, onlyFor("admin"))
    .use("/dashboard/api/environments/*", sameOriginOnly, signedIn)
    .use("/dashboard/api/environments/:environmentId/*", (c, next) => tenantOf(c).then(next))
    .use("/dashboard/api/environments/:environment/keys/*", onlyFor("operator"))
    .use("/dashboard/api/environments/:environment/variables/*", onlyFor("operator"))
    .route("/dashboard/api/organizations/:organization/members", memberRoutes)
    .route("/dashboard/api/environments/:environment/keys", keyRoutes)
    .route("/dashboard/api/environments/:environment/variables", variableRoutes)
    .route("/dashboard/api/environments", environmentRoutes(publicApi))
    .all("/dashboard/api/*", () => {
      throw notFound("Dashboard route");
    })
    .route("/dashboard", pageRoutes);
}
