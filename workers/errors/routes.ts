import { Hono } from "hono";
import { listErrorGroups, selectErrorGroup } from "../../database/error-groups.ts";
import type { FailureFilter } from "../../database/failures.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { notFound, unsupported } from "../../shared/failure.ts";
import { Key, Name, parseWith } from "../../shared/schemas.ts";
import { authenticateKey } from "../auth/authenticate.ts";
import { type AppContext, type AppEnv, query } from "../http/context.ts";
import {
  numberedPagination,
  queryParameter,
  readNumberedRange,
  readPeriod,
  refuseOtherFilters,
  TextList,
} from "../http/listing.ts";

function readFailureFilter(c: AppContext): FailureFilter {
  refuseOtherFilters(c, ["taskIdentifier", "version", "batch", "errorText", "finishedAt"]);
  if (Object.values(readPeriod(c)).some((end) => end !== undefined))
    throw unsupported('the filter "createdAt" on errors, which go by "finishedAt"');
  return {
    tasks: queryParameter(c, "filter[taskIdentifier]", TextList),
    versions: queryParameter(c, "filter[version]", TextList),
    batchIds: queryParameter(c, "filter[batch]", TextList),
    errorText: queryParameter(c, "filter[errorText]", Key),
    finished: readPeriod(c, undefined, "finishedAt"),
  };
}

export const errorRoutes = new Hono<AppEnv>()
  .get("/api/v1/errors", async (c) => {
    const { environment } = await authenticateKey(c);
    const filter = readFailureFilter(c);
    const range = readNumberedRange(c);
    await engineFor(c.env, environment).flushed();
    const { groups, total } = await query(c, (sql) => listErrorGroups(sql, environment.id, filter, range));
    return c.json({ data: groups, pagination: numberedPagination(range, total) });
  })

  .get("/api/v1/errors/:errorId", async (c) => {
    const { environment } = await authenticateKey(c);
    const id = parseWith(Name, c.req.param("errorId"), "error group id");
    const filter = readFailureFilter(c);
    await engineFor(c.env, environment).flushed();
    const group = await query(c, (sql) => selectErrorGroup(sql, environment.id, filter, id));
    if (!group) throw notFound("Error group");
    return c.json(group);
  });
