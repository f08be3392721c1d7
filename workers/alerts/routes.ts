import { Hono } from "hono";
import { type EngineClient, engineFor } from "../../durable-objects/run-engine/client.ts";
import { authenticateKey } from "../auth/authenticate.ts";
import { readJson } from "../http/body.ts";
import { type AppContext, type AppEnv, requestIdentity } from "../http/context.ts";
import { pageOfList, readRange } from "../http/listing.ts";
import { CreateRuleBody, ruleInput, UpdateRuleBody } from "./rule-body.ts";

const PATH = "/api/v1/alerts/rules";

async function engineOf(c: AppContext): Promise<EngineClient> {
  return engineFor(c.env, (await authenticateKey(c)).environment);
}

export const alertRoutes = new Hono<AppEnv>()
  .post(PATH, async (c) => {
    const { environment } = await authenticateKey(c);
    const input = await ruleInput(c, environment, await readJson(c, CreateRuleBody));
    return c.json(await engineFor(c.env, environment).createAlertRule(input));
  })

  .get(PATH, async (c) => c.json({ data: await (await engineOf(c)).listAlertRules() }))

  .get(`${PATH}/:id`, async (c) => c.json(await (await engineOf(c)).getAlertRule(c.req.param())))

  .put(`${PATH}/:id`, async (c) => {
    const { environment } = await authenticateKey(c);
    const input = await ruleInput(c, environment, await readJson(c, UpdateRuleBody));
    return c.json(await engineFor(c.env, environment).updateAlertRule({ ...c.req.param(), ...input }));
  })

  .delete(`${PATH}/:id`, async (c) => {
    const engine = await engineOf(c);
    const { requestKey } = requestIdentity(c);
    return c.json(await engine.deleteAlertRule({ ...c.req.param(), requestKey }));
  })

  .post(`${PATH}/:id/activate`, async (c) =>
    c.json(await (await engineOf(c)).setAlertRuleActive({ ...c.req.param(), active: true })),
  )

  .post(`${PATH}/:id/deactivate`, async (c) =>
    c.json(await (await engineOf(c)).setAlertRuleActive({ ...c.req.param(), active: false })),
  )

  .post(`${PATH}/:id/test`, async (c) => {
    const engine = await engineOf(c);
    const { requestKey } = requestIdentity(c);
    return c.json(await engine.testAlertRule({ ...c.req.param(), requestKey }));
  })

  .get("/api/v1/alerts/deliveries", async (c) => {
    const engine = await engineOf(c);
    const range = readRange(c);
    return c.json(pageOfList(await engine.listAlertDeliveries(), range));
  });
