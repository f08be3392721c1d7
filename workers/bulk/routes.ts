import { Hono } from "hono";
import { z } from "zod";
import { selectRunIds } from "../../database/bulk-actions.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { Failure, unsupported } from "../../shared/failure.ts";
import { runNumberOf } from "../../shared/ids.ts";
import { MAX_BULK_BODY_BYTES, MAX_BULK_RUNS } from "../../shared/limits.ts";
import { Name } from "../../shared/schemas.ts";
import { authenticateKey } from "../auth/authenticate.ts";
import { readJson } from "../http/body.ts";
import { type AppEnv, query, requestIdentity } from "../http/context.ts";
import { pageOfList, readRange } from "../http/listing.ts";
import { BulkFilter } from "./filter.ts";

const PATH = "/api/v1/bulk-actions";

const RunId = z
  .string()
  .refine((id) => runNumberOf(id) !== undefined, { error: "is no run id", abort: true });

const CreateBody = z
  .object({
    action: z.enum(["cancel", "replay"]),
    name: Name.optional(),
    filter: BulkFilter.optional(),
    runIds: z.array(RunId).min(1).max(MAX_BULK_RUNS).optional(),
    targetRegion: Name.optional(),
  })
  .refine(({ filter, runIds }) => !filter !== !runIds, "give either filter or runIds");

export const bulkRoutes = new Hono<AppEnv>()
  .post(PATH, async (c) => {
    const { environment } = await authenticateKey(c);
    const identity = requestIdentity(c);
    const body = await readJson(c, CreateBody, MAX_BULK_BODY_BYTES);
    if (body.targetRegion) throw unsupported('the option "targetRegion"');
    const type = body.action === "cancel" ? "CANCEL" : "REPLAY";
    const engine = engineFor(c.env, environment);
    await engine.flushed();
    const filter = body.filter ?? { ids: body.runIds };
    const limit = MAX_BULK_RUNS + 1;
    const found = await query(c, (sql) => selectRunIds(sql, environment.id, filter, { type, limit }));
    if (found.length > MAX_BULK_RUNS) {
      const message = `The filter matches over ${MAX_BULK_RUNS} runs. Split it with from and to.`;
      throw new Failure(422, message, { code: "too_many_runs" });
    }
    // Ids that name no run stay, to be counted as failures.
    const runIds = body.runIds ? [...new Set([...found, ...body.runIds])] : found;
    if (type === "REPLAY") runIds.sort();
    return c.json(await engine.createBulkAction({ type, name: body.name, runIds, identity }), 202);
  })

  .get(PATH, async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    const range = readRange(c);
    return c.json(pageOfList(await engine.listBulkActions(), range));
  })

  .get(`${PATH}/:id`, async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    return c.json(await engine.getBulkAction(c.req.param()));
  })

  .post(`${PATH}/:id/abort`, async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    return c.json(await engine.abortBulkAction(c.req.param()));
  });
