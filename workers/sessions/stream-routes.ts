import { Hono } from "hono";
import { engineFor, sessionLog, type SessionStream } from "../../durable-objects/run-engine/client.ts";
import {
  BACKLOG_ONLY_HEADER,
  controlOf,
  inputSeqOf,
  isObject,
  parseJsonOrUndefined,
  SESSION_CLOSED,
  TURN_COMPLETE,
} from "../../shared/chat-protocol.ts";
import { parseTime } from "../../shared/durations.ts";
import type { Environment } from "../../shared/environment.ts";
import { Failure } from "../../shared/failure.ts";
import { randomText } from "../../shared/ids.ts";
import {
  MAX_PART_ID_LENGTH,
  MAX_SESSION_APPEND_BYTES,
  MAX_SESSION_BATCH_BODY_BYTES,
} from "../../shared/limits.ts";
import { Name, parseWith, storableText } from "../../shared/schemas.ts";
import { envelopeOf } from "../../shared/stream-record.ts";
import { authenticate, requireSecretKey } from "../auth/authenticate.ts";
import type { Bindings } from "../bindings.ts";
import { readJson, readText } from "../http/body.ts";
import { type AppEnv, requestIdentity } from "../http/context.ts";
import { findRunOutline } from "../runs/find.ts";
import { authenticateReader } from "../streams/run-access.ts";
import { serveStream } from "../streams/sse.ts";
import { authorizeSession, authorizeStream, writerEpochOf } from "./access.ts";
import { appendToSession, type SessionAppend } from "./append.ts";
import { acknowledgement, checkBatch, JsonBatch } from "./batch.ts";
import { listRecords } from "./record-list.ts";
import { s2Headers } from "./s2-routes.ts";
import { ClaimSessionBody, Digits, WaitForRecordBody } from "./schemas.ts";

/**
 * An official agent trusts an action that says it came from a verified webhook. No record sent to this route
 * came from one.
 */
function withoutWebhookClaim(text: string): string {
  const input = parseJsonOrUndefined(text);
  if (!isObject(input) || !isObject(input.payload) || input.payload.actionSource !== "webhook") return text;
  delete input.payload.actionSource;
  try {
    return JSON.stringify(input);
  } catch {
    throw new Failure(400, "The body is nested too deeply", { code: "invalid_request" });
  }
}

/**
 * Where the stream ends, if no answer is on its way. The last record alone can mislead: a hook may write
 * after a turn, and a message may be waiting for its run. So the engine decides wherever it knows.
 */
async function settledEnd(
  env: Bindings,
  environment: Environment,
  stream: SessionStream,
): Promise<number | undefined> {
  const isMainOutput = stream.direction === "out" && stream.channel === undefined;
  const owed = isMainOutput ? await engineFor(env, environment).getOwedInput({ ref: stream.key }) : undefined;
  const { last = {}, nextSeq } = await sessionLog(env, environment, stream).peek();
  const isSettled =
    (owed !== undefined && owed.seq === undefined) ||
    controlOf(last) === SESSION_CLOSED ||
    (controlOf(last) === TURN_COMPLETE && inputSeqOf(last) >= (owed?.seq ?? -Infinity));
  return isSettled ? nextSeq : undefined;
}

const streamRoutes = new Hono<AppEnv>()
  .get("/", async (c) => {
    const caller = await authenticateReader(c);
    const stream = await authorizeStream(c, caller, "read");
    const log = sessionLog(c.env, caller.environment, stream);
    if (c.req.header(BACKLOG_ONLY_HEADER) === "1")
      return serveStream(c, log, { endAtSeq: (await log.peek()).nextSeq });
    const peeks = c.req.header("x-peek-settled") === "1";
    const endAtSeq = peeks ? await settledEnd(c.env, caller.environment, stream) : undefined;
    if (endAtSeq === undefined) return serveStream(c, log);
    return serveStream(c, log, { endAtSeq, headers: { "x-session-settled": "true" } });
  })

  .put("/", async (c) => {
    const caller = requireSecretKey(await authenticate(c));
    const stream = await authorizeStream(c, caller, "write");
    await engineFor(c.env, caller.environment).admitSessionWriter({ ref: stream.key });
    return c.json({ version: "v2" }, 202, await s2Headers(c, caller, stream));
  })

  .post("/append", async (c) => {
    const caller = await authenticate(c);
    const stream = await authorizeStream(c, caller, "write");
    if (stream.direction === "out") requireSecretKey(caller);
    const partId = parseWith(
      storableText(MAX_PART_ID_LENGTH),
      c.req.header("x-part-id") || randomText(20),
      "X-Part-Id",
    );
    const text = await readText(c, MAX_SESSION_APPEND_BYTES);
    const body = envelopeOf(
      JSON.stringify(stream.direction === "in" ? withoutWebhookClaim(text) : text),
      partId,
    );
    const append: SessionAppend = {
      records: [{ body }],
      key: `part/${partId}`,
      sender: "client",
      writer: stream.direction === "out" ? requestIdentity(c).attempt : undefined,
    };
    const { seqs, settledSeq } = await appendToSession(c.env, caller.environment, stream, append);
    return c.json({ ok: true, seq: seqs[0], settledSeq });
  })

  .get("/records", async (c) => {
    const caller = await authenticate(c);
    const log = sessionLog(c.env, caller.environment, await authorizeStream(c, caller, "read"));
    const afterSeq = parseWith(Digits.optional(), c.req.query("afterEventId"), "afterEventId") ?? -1;
    const headers = { "content-type": "application/json", "cache-control": "no-store" };
    return new Response(await listRecords(log, afterSeq + 1), { headers });
  })

  .post("/records", async (c) => {
    const caller = requireSecretKey(await authenticate(c));
    const stream = await authorizeStream(c, caller, "write");
    const { records, trimBefore } = await readJson(c, JsonBatch, MAX_SESSION_BATCH_BODY_BYTES);
    checkBatch({ records });
    const epoch = writerEpochOf(c);
    const append: SessionAppend = {
      records,
      trimBefore,
      epoch,
      // A write to `.in` was fenced when it was authenticated.
      writer: epoch === undefined && stream.direction === "out" ? requestIdentity(c).attempt : undefined,
      key: `request/${requestIdentity(c).requestKey}`,
      sender: epoch === undefined ? "run" : "admitted-writer",
    };
    return c.json(acknowledgement(await appendToSession(c.env, caller.environment, stream, append)));
  });

export const sessionStreamRoutes = new Hono<AppEnv>()
  .route("/realtime/v1/sessions/:session/channels/:channel/:direction", streamRoutes)
  .route("/realtime/v1/sessions/:session/:direction", streamRoutes)

  .post("/api/v1/runs/:runId/session-streams/wait", async (c) => {
    const caller = requireSecretKey(await authenticate(c));
    const { session, io, lastSeqNum, ...token } = await readJson(c, WaitForRecordBody);
    await findRunOutline(c, caller.environment, c.req.param("runId"));
    const key = await authorizeSession(c, caller, "read", { ref: session });
    const { id, isCached } = await engineFor(c.env, caller.environment).createToken({
      ...token,
      identity: requestIdentity(c),
    });
    const expiresAt = token.timeout === undefined ? undefined : parseTime(token.timeout, Date.now());
    const log = sessionLog(c.env, caller.environment, { key, direction: io });
    const { afterSeq } = await log.watch({ tokenId: id, afterSeq: lastSeqNum, expiresAt });
    return c.json({ waitpointId: id, isCached, afterSeqNum: afterSeq });
  })

  .post("/api/v1/runs/:runId/session-claim", async (c) => {
    const { environment } = requireSecretKey(await authenticate(c));
    const runId = parseWith(Name, c.req.param("runId"), "run id");
    const claim = await engineFor(c.env, environment).claimSession({
      runId,
      ...(await readJson(c, ClaimSessionBody)),
    });
    // Once the stream knows the epoch, nothing more of an earlier writer's can land on it.
    await sessionLog(c.env, environment, { key: claim.streamKey, direction: "out" }).append([], {
      epoch: claim.epoch,
    });
    return c.json(claim);
  });
