/** The one call of S2's API that the official SDK writes a session's output with. */
import { Hono } from "hono";
import type { SessionStream } from "../../durable-objects/run-engine/client.ts";
import { Failure, unsupported } from "../../shared/failure.ts";
import { MAX_SESSION_BATCH_BODY_BYTES, S2_TOKEN_TTL_MS } from "../../shared/limits.ts";
import { bearerOf, type Caller } from "../auth/authenticate.ts";
import { signKeyGrant, verifyKeyGrant } from "../auth/signing.ts";
import { readBytes, readJson } from "../http/body.ts";
import { type AppContext, type AppEnv, originOf } from "../http/context.ts";
import { errorResponse } from "../http/errors.ts";
import { appendToSession, type SessionAppend } from "./append.ts";
import { acknowledgement, checkBatch, JsonBatch, keyOfBatch, parseProtobufBatch } from "./batch.ts";
import { encodeAppendAck } from "./protobuf.ts";

const ENDPOINT = "/realtime/v1/s2";
const PURPOSE = "s2-append";
const PROTOBUF = "application/protobuf";
/** How long the official writer gathers chunks before it sends them. */
const FLUSH_INTERVAL_MS = 25;

/** The token says which session it is for, so the name need only tell that session's streams apart. */
function nameOf({ channel, direction }: SessionStream): string {
  return channel === undefined ? direction : `${channel}.${direction}`;
}

export async function s2Headers(
  c: AppContext,
  caller: Caller,
  stream: SessionStream,
): Promise<Record<string, string>> {
  return {
    "x-s2-access-token": await signKeyGrant(c, caller, PURPOSE, stream, S2_TOKEN_TTL_MS),
    "x-s2-basin": "tideway-sessions",
    "x-s2-stream-name": nameOf(stream),
    "x-s2-endpoint": originOf(c) + ENDPOINT,
    "x-s2-flush-interval-ms": String(FLUSH_INTERVAL_MS),
  };
}

export const s2Routes = new Hono<AppEnv>()
  .post(`${ENDPOINT}/streams/:name/records`, async (c) => {
    const { environment, value: stream } = await verifyKeyGrant<SessionStream>(c, PURPOSE, bearerOf(c));
    if (c.req.param("name") !== nameOf(stream)) throw new Failure(403, "The token is for another stream");
    const type = c.req.header("content-type") ?? "";
    if (type.startsWith("s2s/"))
      throw unsupported("S2 append sessions", "Start Node with --import tideway/preload.");
    if (c.req.header("s2-format") === "base64") throw unsupported("base64 records");

    const isProtobuf = type.startsWith(PROTOBUF);
    const { records, trimBefore } = isProtobuf
      ? parseProtobufBatch(await readBytes(c, MAX_SESSION_BATCH_BODY_BYTES))
      : await readJson(c, JsonBatch, MAX_SESSION_BATCH_BODY_BYTES);
    checkBatch({ records });
    const append: SessionAppend = {
      records,
      trimBefore,
      key: keyOfBatch({ records }),
      sender: "admitted-writer",
    };
    const ack = acknowledgement(await appendToSession(c.env, environment, stream, append));
    return isProtobuf ? c.body(encodeAppendAck(ack), 200, { "content-type": PROTOBUF }) : c.json(ack);
  })
  // S2's client shows a failure's `message`, where ours show `error`.
  .onError((error, c) => {
    if (!(error instanceof Failure)) return errorResponse(error, c);
    const { status, message, details } = error;
    return errorResponse(new Failure(status, message, { ...details, body: { ...details.body, message } }), c);
  });
