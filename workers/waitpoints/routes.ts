import { Hono } from "hono";
import { z } from "zod";
import { listTokens } from "../../database/listings.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { parseTime } from "../../shared/durations.ts";
import { MAX_JSON_BODY_BYTES, WAITPOINT_TOKEN_LIFE_MS } from "../../shared/limits.ts";
import { SUPERJSON_TYPE } from "../../shared/packets.ts";
import { Duration, DurationOrDate, Key, Tags } from "../../shared/schemas.ts";
import { payloadPacket } from "../../shared/trigger.ts";
import { authenticate, authenticateKey, requireScope, tokenHeaders } from "../auth/authenticate.ts";
import { readBytes, readJson } from "../http/body.ts";
import { type AppContext, type AppEnv, query, requestIdentity } from "../http/context.ts";
import {
  commaList,
  cursorPage,
  queryParameter,
  readPeriod,
  readRange,
  refuseOtherFilters,
  TextList,
} from "../http/listing.ts";
import { callbackUrl, completeToken, findToken, TOKENS_PATH, tokenItem, verifyCallback } from "./tokens.ts";

const Idempotency = z.object({ idempotencyKey: Key.optional(), idempotencyKeyTTL: Duration.optional() });
const CreateBody = Idempotency.extend({ timeout: DurationOrDate.optional(), tags: Tags.optional() });
const CompleteBody = z.object({ data: z.unknown().optional(), dataMeta: z.looseObject({}).optional() });
const WaitBody = Idempotency.extend({ date: DurationOrDate });
const Statuses = commaList(z.enum(["WAITING", "COMPLETED", "TIMED_OUT"]));

/** Other services make these calls, and not all of them send JSON. */
async function callbackData(c: AppContext): Promise<unknown> {
  const bytes = await readBytes(c, MAX_JSON_BODY_BYTES);
  try {
    return JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    return {};
  }
}

export const waitpointRoutes = new Hono<AppEnv>()
  .post(TOKENS_PATH, async (c) => {
    const caller = await authenticateKey(c);
    const { environment } = caller;
    const body = await readJson(c, CreateBody);
    const { id, isCached } = await engineFor(c.env, environment).createToken({
      ...body,
      identity: requestIdentity(c),
    });
    const headers = await tokenHeaders(caller, [`write:waitpoints:${id}`], WAITPOINT_TOKEN_LIFE_MS);
    return c.json({ id, isCached, url: await callbackUrl(c, environment.id, id) }, 200, headers);
  })

  .get(TOKENS_PATH, async (c) => {
    const { environment } = await authenticateKey(c);
    refuseOtherFilters(c, ["status", "idempotencyKey", "tags"]);
    const range = readRange(c);
    const filter = {
      statuses: queryParameter(c, "filter[status]", Statuses),
      idempotencyKeys: queryParameter(
        c,
        "filter[idempotencyKey]",
        Key.transform((key) => [key]),
      ),
      anyTag: queryParameter(c, "filter[tags]", TextList),
      ...readPeriod(c),
    };
    await engineFor(c.env, environment).flushed();
    const page = await query(c, (sql) => listTokens(sql, environment.id, filter, range));
    const { records, pagination } = cursorPage(page, range);
    return c.json({
      data: await Promise.all(records.map((token) => tokenItem(c, environment.id, token))),
      pagination,
    });
  })

  .get(`${TOKENS_PATH}/:tokenId`, async (c) => {
    const { environment } = await authenticateKey(c);
    const token = await findToken(c, environment, c.req.param("tokenId"));
    return c.json({
      ...(await tokenItem(c, environment.id, token)),
      output: token.output?.data,
      outputType: token.output?.type,
      outputIsError: token.status === "TIMED_OUT",
    });
  })

  .post(`${TOKENS_PATH}/:tokenId/complete`, async (c) => {
    const caller = await authenticate(c);
    const tokenId = c.req.param("tokenId");
    requireScope(caller, "write", [["waitpoints", tokenId]]);
    const { data, dataMeta } = await readJson(c, CompleteBody);
    const typed = dataMeta && payloadPacket({ json: data, meta: dataMeta });
    const packet = typed ? { ...typed, type: SUPERJSON_TYPE } : payloadPacket(data);
    await completeToken(c, caller.environment, tokenId, packet);
    return c.json({ success: true });
  })

  .post(`${TOKENS_PATH}/:tokenId/callback/:hash`, async (c) => {
    const { tokenId, hash } = c.req.param();
    const id = await verifyCallback(c, tokenId, hash);
    await completeToken(c, { id }, tokenId, payloadPacket(await callbackData(c)));
    return c.json({ success: true });
  })

  .post("/engine/v1/runs/:runId/waitpoints/tokens/:tokenId/wait", async (c) => {
    const { environment } = await authenticateKey(c);
    await engineFor(c.env, environment).waitForToken({ ...c.req.param(), identity: requestIdentity(c) });
    return c.json({ success: true });
  })

  .post("/engine/v1/runs/:runId/wait/duration", async (c) => {
    const { environment } = await authenticateKey(c);
    const body = await readJson(c, WaitBody);
    const waitUntil = new Date(parseTime(body.date, Date.now()) ?? 0).toISOString();
    const wait = { ...body, date: waitUntil, runId: c.req.param("runId"), identity: requestIdentity(c) };
    return c.json({ waitUntil, waitpoint: await engineFor(c.env, environment).waitUntil(wait) });
  });
