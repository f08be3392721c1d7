import { Hono } from "hono";
import { z } from "zod";
import { countRuns, listRuns, type RunFilter } from "../../database/listings.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import type { RunCount } from "../../shared/api-objects.ts";
import { Failure } from "../../shared/failure.ts";
import { DEFAULT_LIST_PERIOD_MS, MAX_COUNTED_RUNS } from "../../shared/limits.ts";
import { Key } from "../../shared/schemas.ts";
import { JSON_TYPE } from "../../shared/packets.ts";
import { PUBLIC_STATUS, storedStatuses } from "../../shared/run.ts";
import {
  authenticate,
  authenticateKey,
  type Caller,
  isAllowed,
  requireRunAccess,
  requireScope,
} from "../auth/authenticate.ts";
import { type AppContext, type AppEnv, query } from "../http/context.ts";
import { findRun } from "./find.ts";
import {
  commaList,
  cursorPage,
  Flag,
  queryParameter,
  readPeriod,
  readRange,
  refuseOtherFilters,
  TextList,
} from "../http/listing.ts";
import { findRunFor, runDetails } from "./run-details.ts";
import { listedRun } from "./run-objects.ts";

const StoredStatuses = commaList(z.enum(Object.values(PUBLIC_STATUS))).transform(storedStatuses);

const FILTERS = [
  "status",
  "taskIdentifier",
  "version",
  "tag",
  "queue",
  "machine",
  "batch",
  "schedule",
  "bulkAction",
  "isTest",
  "error",
  "errorText",
  "finishedAt",
];

function readRunFilter(c: AppContext): RunFilter {
  refuseOtherFilters(c, FILTERS);
  const list = (name: string): string[] | undefined => queryParameter(c, `filter[${name}]`, TextList);
  const finished = readPeriod(c, undefined, "finishedAt");
  return {
    statuses: queryParameter(c, "filter[status]", StoredStatuses),
    tasks: list("taskIdentifier"),
    versions: list("version"),
    anyTag: list("tag"),
    queues: list("queue"),
    machines: list("machine"),
    batchIds: list("batch"),
    bulkActionIds: list("bulkAction"),
    scheduleIds: list("schedule"),
    isTest: queryParameter(c, "filter[isTest]", Flag),
    errorGroupIds: list("error"),
    errorText: queryParameter(c, "filter[errorText]", Key),
    finished,
    ...readPeriod(c, (finished.from ?? finished.to) === undefined ? DEFAULT_LIST_PERIOD_MS : undefined),
  };
}

/** A token may list only through a filter that admits nothing beyond its scopes. */
function requireListAccess(caller: Caller, filter: RunFilter): void {
  const covers = (type: string, ids?: string[]): boolean =>
    ids?.every((id) => isAllowed(caller, "read", [[type, id]])) ?? false;
  if (covers("tasks", filter.tasks) || covers("tags", filter.anyTag) || covers("batch", filter.batchIds))
    return;
  requireScope(caller, "read", [["runs"], ["tasks"]]);
}

export const runReadRoutes = new Hono<AppEnv>()
  .get("/api/v3/runs/:runId", async (c) => {
    const caller = await authenticate(c);
    const run = await findRunFor(c, caller, c.req.param("runId"));
    requireRunAccess(caller, "read", run);
    return c.json(await runDetails(c, caller, run));
  })

  .get("/api/v1/runs", async (c) => {
    const caller = await authenticate(c);
    const { environment } = caller;
    const filter = readRunFilter(c);
    const range = readRange(c);
    requireListAccess(caller, filter);
    await engineFor(c.env, environment).flushed();
    const page = await query(c, (sql) => listRuns(sql, environment.id, filter, range));
    const { records, pagination } = cursorPage(page, range);
    const env = { id: environment.id, name: environment.slug };
    return c.json({ data: records.map((run) => listedRun(run, env)), pagination });
  })

  .get("/api/v1/runs/count", async (c) => {
    const caller = await authenticate(c);
    const { environment } = caller;
    const filter = readRunFilter(c);
    requireListAccess(caller, filter);
    await engineFor(c.env, environment).flushed();
    const found = await query(c, (sql) => countRuns(sql, environment.id, filter, MAX_COUNTED_RUNS + 1));
    return c.json<RunCount>({ count: Math.min(found, MAX_COUNTED_RUNS), isExact: found <= MAX_COUNTED_RUNS });
  })

  .get("/api/v1/runs/:runId/result", async (c) => {
    const { environment } = await authenticateKey(c);
    const { id, task, completedAt, durationMs, output, error } = await findRun(
      c,
      environment,
      c.req.param("runId"),
    );
    if (completedAt === undefined)
      throw new Failure(404, "The run has not finished", { code: "not_finished" });
    const common = { id, taskIdentifier: task, usage: { durationMs } };
    if (error) return c.json({ ok: false, ...common, error });
    return c.json({ ok: true, ...common, output: output?.data, outputType: output?.type ?? JSON_TYPE });
  })

  .get("/api/v1/runs/:runId/metadata", async (c) => {
    const { environment } = await authenticateKey(c);
    const run = await findRun(c, environment, c.req.param("runId"));
    return Response.json({ metadata: run.metadata ?? {} });
  });
