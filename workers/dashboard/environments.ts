import { Hono } from "hono";
import { z } from "zod";
import { selectActivity } from "../../database/activity.ts";
import { listEnvironments } from "../../database/tenancy.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import {
  ACTIVITY_PERIODS,
  type ActivityPeriod,
  type BatchList,
  type EnvironmentChoice,
  type RunView,
  type WaitingRuns,
  type Workforce,
} from "../../shared/dashboard.ts";
import { DASHBOARD_PAGE_SIZE, MAX_WAITS_SHOWN } from "../../shared/limits.ts";
import { Name, parseWith } from "../../shared/schemas.ts";
import { listBatches } from "../batches/find.ts";
import { type AppEnv, query } from "../http/context.ts";
import { findRun } from "../runs/find.ts";
import { roleOf, tenantOf } from "./access.ts";
import { forwardTo } from "./forward.ts";

const TokenIds = z.array(Name).max(DASHBOARD_PAGE_SIZE);
const Period = z.enum(Object.keys(ACTIVITY_PERIODS) as ActivityPeriod[]);

/** Only what the public API does not tell. Everything else is forwarded to it. */
export function environmentRoutes(publicApi: Hono<AppEnv>): Hono<AppEnv> {
  const forward = forwardTo(publicApi);
  return new Hono<AppEnv>()
    .get("/", async (c) => {
      const { member } = c.var;
      const environments = await query(c, (sql) =>
        listEnvironments(sql, { organizationId: member?.organizationId }),
      );
      return c.json(
        environments.map(
          ({ id, slug, type, project, organization }): EnvironmentChoice => ({
            id,
            slug,
            type,
            project: project.name,
            projectRef: project.ref,
            organization: organization.name,
            organizationSlug: organization.slug,
            role: roleOf(c),
            memberName: member?.name,
          }),
        ),
      );
    })
    .get("/:environmentId/workforce", async (c) => {
      const { environment } = await tenantOf(c);
      const { queues: _, ...workforce } = await engineFor(c.env, environment).getOverview();
      return c.json<Workforce>(workforce);
    })
    .get("/:environmentId/activity", async (c) => {
      const { environment } = await tenantOf(c);
      const { buckets, bucketMs } = ACTIVITY_PERIODS[parseWith(Period, c.req.query("period"), "period")];
      const fromMs = (Math.floor(Date.now() / bucketMs) + 1 - buckets) * bucketMs;
      return c.json(
        await query(c, (sql) => selectActivity(sql, environment.id, { fromMs, bucketMs, buckets })),
      );
    })
    .get("/:environmentId/runs/:runId", async (c) => {
      const { environment } = await tenantOf(c);
      const run = await findRun(c, environment, c.req.param("runId"));
      const isWaiting = run.status === "WAITING_TO_RESUME";
      const waits = isWaiting
        ? await engineFor(c.env, environment).getOpenWaits({ runId: run.id, limit: MAX_WAITS_SHOWN })
        : [];
      return Response.json({ run, waits } satisfies RunView);
    })
    .get("/:environmentId/waiting-runs", async (c) => {
      const { environment } = await tenantOf(c);
      const tokenIds = parseWith(TokenIds, c.req.query("tokens")?.split(",") ?? [], "tokens");
      return c.json<WaitingRuns>(await engineFor(c.env, environment).getWaitingRuns({ tokenIds }));
    })
    .get("/:environmentId/batches", async (c) => {
      const { environment } = await tenantOf(c);
      const before = parseWith(Name.optional(), c.req.query("before"), "cursor");
      return c.json<BatchList>(await listBatches(c, environment, { before, limit: DASHBOARD_PAGE_SIZE }));
    })
    .all("/:environmentId/*", async (c) => forward(c, await tenantOf(c)));
}
