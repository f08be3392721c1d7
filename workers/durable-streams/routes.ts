/** The Durable Streams protocol: all of it for standalone streams, and its reads for those of runs and sessions. */
import { Hono } from "hono";
import { sessionLog } from "../../durable-objects/run-engine/client.ts";
import { standaloneAddress, standaloneStream, streamLog } from "../../durable-objects/stream-log/client.ts";
import { authenticate, type Caller, requireScope } from "../auth/authenticate.ts";
import type { AppContext, AppEnv } from "../http/context.ts";
import { setResponseHeaders } from "../http/middleware.ts";
import { authorizeStream } from "../sessions/access.ts";
import { authenticateReader, authorizeRunReader } from "../streams/run-access.ts";
import { outputAddress } from "../streams/run-streams.ts";
import { parseStreamName, STREAM_PATH } from "./headers.ts";
import { readStream } from "./read.ts";
import { appendToStream, createStream } from "./write.ts";

const STANDALONE_PATH = `${STREAM_PATH}:name{.+}`;

/** A writer chooses a stream's type, and a page of its making must not run on the dashboard's origin. */
const BROWSER_HEADERS = {
  "x-content-type-options": "nosniff",
  "content-security-policy": "default-src 'none'; sandbox",
  "cross-origin-resource-policy": "cross-origin",
};

async function authorize(c: AppContext, action: "read" | "write"): Promise<[caller: Caller, name: string]> {
  const caller = await (action === "read" ? authenticateReader(c) : authenticate(c));
  const name = parseStreamName(c.req.param("name"));
  requireScope(caller, action, [["streams", name]]);
  return [caller, name];
}

async function readSessionStream(c: AppContext): Promise<Response> {
  const caller = await authenticateReader(c);
  return readStream(c, sessionLog(c.env, caller.environment, await authorizeStream(c, caller, "read")));
}

export const durableStreamRoutes = new Hono<AppEnv>()
  .use("/v1/*", async (c, next) => {
    await next();
    setResponseHeaders(c, BROWSER_HEADERS);
  })
  .put(STANDALONE_PATH, async (c) => createStream(c, ...(await authorize(c, "write"))))
  .post(STANDALONE_PATH, async (c) => appendToStream(c, ...(await authorize(c, "write"))))
  .get(STANDALONE_PATH, async (c) => {
    const [{ environment }, name] = await authorize(c, "read");
    return readStream(c, streamLog(c.env, standaloneAddress(environment, name)));
  })
  .delete(STANDALONE_PATH, async (c) => {
    const [{ environment }, name] = await authorize(c, "write");
    await standaloneStream(c.env, environment, name).delete();
    return c.body(null, 204);
  })
  .get("/v1/runs/:runId/streams/:key", async (c) => {
    const { runId, key } = c.req.param();
    const { environment, claims } = await authorizeRunReader(c, runId);
    const address = { ...outputAddress(environment, runId, key), isPublicReader: claims !== undefined };
    return readStream(c, streamLog(c.env, address));
  })
  .get("/v1/sessions/:session/:direction", readSessionStream)
  .get("/v1/sessions/:session/channels/:channel/:direction", readSessionStream);
