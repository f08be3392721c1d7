import { Hono } from "hono";
import { listStreams } from "../../database/streams.ts";
import { Key } from "../../shared/schemas.ts";
import { authenticate, requireScope } from "../auth/authenticate.ts";
import { type AppEnv, query } from "../http/context.ts";
import { cursorPage, queryParameter, readPeriod, readRange, refuseOtherFilters } from "../http/listing.ts";

export const streamListRoutes = new Hono<AppEnv>().get("/api/v1/streams", async (c) => {
  const caller = await authenticate(c);
  requireScope(caller, "read", [["streams"]]);
  refuseOtherFilters(c, ["prefix"]);
  const range = readRange(c);
  const filter = { prefix: queryParameter(c, "filter[prefix]", Key), ...readPeriod(c) };
  const page = await query(c, (sql) => listStreams(sql, caller.environment.id, filter, range));
  const { records, pagination } = cursorPage(page, range);
  return c.json({ data: records, pagination });
});
