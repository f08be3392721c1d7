import { Hono } from "hono";
import { z } from "zod";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { Key, Name } from "../../shared/schemas.ts";
import { authenticateKey } from "../auth/authenticate.ts";
import { readJson } from "../http/body.ts";
import { type AppEnv, requestIdentity } from "../http/context.ts";
import { Flag, numberedPagination, queryParameter, readNumberedRange } from "../http/listing.ts";

const PATH = "/api/v1/schedules";

const UpdateBody = z.object({
  task: Name,
  cron: Name,
  timezone: Name.default("UTC"),
  window: Name.optional(),
  externalId: Key.optional(),
});
const CreateBody = UpdateBody.extend({ deduplicationKey: Key.min(1) });

export const scheduleRoutes = new Hono<AppEnv>()
  .post(PATH, async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    return c.json(await engine.createSchedule(await readJson(c, CreateBody)));
  })

  .get(PATH, async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    const range = readNumberedRange(c);
    const { schedules, total } = await engine.listSchedules(range);
    return c.json({ data: schedules, pagination: numberedPagination(range, total) });
  })

  .get(`${PATH}/:scheduleId`, async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    return c.json(await engine.getSchedule(c.req.param()));
  })

  .put(`${PATH}/:scheduleId`, async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    return c.json(await engine.updateSchedule({ ...c.req.param(), ...(await readJson(c, UpdateBody)) }));
  })

  .delete(`${PATH}/:scheduleId`, async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    const { requestKey } = requestIdentity(c);
    return c.json(await engine.deleteSchedule({ ...c.req.param(), requestKey }));
  })

  .post(`${PATH}/:scheduleId/activate`, async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    return c.json(await engine.setScheduleActive({ ...c.req.param(), isActive: true }));
  })

  .post(`${PATH}/:scheduleId/deactivate`, async (c) => {
    const engine = engineFor(c.env, (await authenticateKey(c)).environment);
    return c.json(await engine.setScheduleActive({ ...c.req.param(), isActive: false }));
  })

  // The official SDK sends no credential here.
  .get("/api/v1/timezones", (c) => {
    const regions = Intl.supportedValuesOf("timeZone").filter((zone) => zone !== "UTC");
    return c.json({ timezones: queryParameter(c, "excludeUtc", Flag) ? regions : ["UTC", ...regions] });
  });
