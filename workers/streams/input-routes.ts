import { Hono } from "hono";
import { z } from "zod";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { MINUTE, parseTime } from "../../shared/durations.ts";
import { MAX_INPUT_BYTES, MAX_INPUT_DEPTH } from "../../shared/limits.ts";
import { Duration, DurationOrDate, isWithinDepth, Key, Name, Tags } from "../../shared/schemas.ts";
import { authenticate, requireScope, requireSecretKey } from "../auth/authenticate.ts";
import { readJson } from "../http/body.ts";
import { type AppEnv, requestIdentity } from "../http/context.ts";
import { authorizeRunReader, runFacts } from "./run-access.ts";
import { inputStream } from "./run-streams.ts";
import { serveStream } from "./sse.ts";

const PATH = "/realtime/v1/streams/:runId/input/:id";

/** Strict, since a value sent without its `data` wrapper would reach the task as null. */
const SendBody = z.strictObject({
  data: z
    .custom(
      (value) => isWithinDepth(value, MAX_INPUT_DEPTH),
      `must not nest deeper than ${MAX_INPUT_DEPTH} levels`,
    )
    .optional(),
});

const WaitBody = z.object({
  streamId: Name,
  timeout: DurationOrDate.optional(),
  idempotencyKey: Key.optional(),
  idempotencyKeyTTL: Duration.optional(),
  tags: Tags.optional(),
  lastSeqNum: z.int().min(-1).optional(),
});

export const inputStreamRoutes = new Hono<AppEnv>()
  .post(PATH, async (c) => {
    const { runId, id } = c.req.param();
    const caller = await authenticate(c);
    requireScope(caller, "write", [["inputStreams", runId]]);
    await runFacts(c, caller.environment, runId);
    const { data = null } = await readJson(c, SendBody, MAX_INPUT_BYTES);
    // Clients expect the envelope to hold the value as a string of JSON.
    const record = { json: JSON.stringify(JSON.stringify(data)), key: requestIdentity(c).requestKey };
    await inputStream(c.env, caller.environment, runId, id).append([record]);
    return c.json({ ok: true });
  })
  .get(PATH, async (c) => {
    const { runId, id } = c.req.param();
    const { environment, claims } = await authorizeRunReader(c, runId);
    return serveStream(
      c,
      inputStream(c.env, environment, runId, id, { isPublicReader: claims !== undefined }),
    );
  })
  .post("/api/v1/runs/:runId/input-streams/wait", async (c) => {
    const runId = c.req.param("runId");
    const { environment } = requireSecretKey(await authenticate(c));
    await runFacts(c, environment, runId);
    const { streamId, lastSeqNum, ...token } = await readJson(c, WaitBody);
    const { id, isCached } = await engineFor(c.env, environment).createToken({
      ...token,
      identity: requestIdentity(c),
    });
    const timeoutAt = token.timeout === undefined ? undefined : parseTime(token.timeout, Date.now());
    const { afterSeq } = await inputStream(c.env, environment, runId, streamId).watch({
      tokenId: id,
      afterSeq: lastSeqNum,
      // The engine's clock, not ours, times the token out.
      expiresAt: timeoutAt === undefined ? undefined : timeoutAt + MINUTE,
    });
    return c.json({ waitpointId: id, isCached, afterSeqNum: afterSeq });
  });
