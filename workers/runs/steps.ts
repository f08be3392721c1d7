import { Hono } from "hono";
import { z } from "zod";
import type { Range, RecordPage } from "../../database/pages.ts";
import { selectSteps } from "../../database/steps.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { type ListedStep, summarizeError } from "../../shared/api-objects.ts";
import type { Environment } from "../../shared/environment.ts";
import { unsupported } from "../../shared/failure.ts";
import type { Step, StepRecord, StepSelection } from "../../shared/journal.ts";
import { authenticate, requireRunAccess } from "../auth/authenticate.ts";
import { type AppContext, type AppEnv, query } from "../http/context.ts";
import { commaList, cursorPage, queryParameter, readRange, refuseOtherFilters } from "../http/listing.ts";
import { findRunOutline } from "./find.ts";
import { packetFields } from "./run-details.ts";
import { dateOf } from "./run-objects.ts";

const STORED_STATUSES = ["EXECUTING", "COMPLETED", "FAILED"] as const;
const Statuses = commaList(z.enum([...STORED_STATUSES, "INTERRUPTED"]));
const Order = z.enum(["oldest", "newest"]);

// A key's `#` would end a URL in which it is the cursor.
const idOfKey = (key: string): string => key.replace("#", "_");
const keyOfId = (id: string): string => id.replace("_", "#");

export async function findSteps(
  c: AppContext,
  environment: Environment,
  runId: string,
  selection: StepSelection & Range,
): Promise<RecordPage<StepRecord>> {
  const held = await engineFor(c.env, environment).listSteps({ runId, ...selection });
  return held ?? query(c, (sql) => selectSteps(sql, environment.id, runId, selection));
}

export const stepRoutes = new Hono<AppEnv>().get("/api/v1/runs/:runId/steps", async (c) => {
  const caller = await authenticate(c);
  const run = await findRunOutline(c, caller.environment, c.req.param("runId"));
  requireRunAccess(caller, "read", run);
  refuseOtherFilters(c, ["status"]);
  if (Object.keys(c.req.query()).some((name) => name.startsWith("filter[createdAt]")))
    throw unsupported('the filter "createdAt" on steps');

  const shown = (status: Step["status"]): ListedStep["status"] =>
    status === "EXECUTING" && run.completedAt !== undefined ? "INTERRUPTED" : status;
  const wanted = queryParameter(c, "filter[status]", Statuses);
  const statuses = wanted && STORED_STATUSES.filter((status) => wanted.includes(shown(status)));
  const range = readRange(c);
  // Other lists are newest first, so to `readRange` the way onward is "older".
  const isOnward = range.direction === "older";
  const isNewestFirst = queryParameter(c, "order", Order) === "newest";
  if (statuses?.length === 0) return c.json({ data: [], pagination: {} });
  const { records, hasMore } = await findSteps(c, caller.environment, run.id, {
    direction: isOnward === isNewestFirst ? "older" : "newer",
    beyondId: range.beyondId && keyOfId(range.beyondId),
    size: range.size,
    statuses,
  });

  const steps = records.map(
    async ({ key, step, parentName }): Promise<ListedStep> => ({
      id: idOfKey(key),
      name: step.name,
      parent: step.parent === undefined ? undefined : { id: idOfKey(step.parent), name: parentName ?? "" },
      status: shown(step.status),
      tries: step.tries,
      idempotencyKey: step.idempotencyKey,
      startedAt: new Date(step.startedAt),
      finishedAt: dateOf(step.finishedAt),
      ...(await packetFields(c, caller, "output", step.output)),
      error: step.error && summarizeError(step.error),
    }),
  );
  const { records: data, pagination } = cursorPage({ records: await Promise.all(steps), hasMore }, range);
  return c.json({ data, pagination });
});
