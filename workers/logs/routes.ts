import { Hono } from "hono";
import type { StreamLogClient } from "../../durable-objects/stream-log/client.ts";
import { CLIENT_ID_HEADER } from "../../shared/stream-record.ts";
import { writerSocketPath } from "../../shared/writer-protocol.ts";
import { authenticate, requireSecretKey } from "../auth/authenticate.ts";
import type { AppContext, AppEnv } from "../http/context.ts";
import { authorizeRunReader, runFacts } from "../streams/run-access.ts";
import { logStream } from "../streams/run-streams.ts";
import { serveStream } from "../streams/sse.ts";
import { acceptWriterSocket, receiveChunks, reportLastChunk } from "../streams/upload.ts";
import { downloadLog } from "./download.ts";

const PATH = "/api/v1/runs/:runId/logs";

async function writtenLog(c: AppContext, runId: string): Promise<StreamLogClient> {
  const { environment } = requireSecretKey(await authenticate(c));
  await runFacts(c, environment, runId);
  return logStream(c.env, environment, runId);
}

export const logRoutes = new Hono<AppEnv>()
  .get(writerSocketPath(PATH), async (c) => acceptWriterSocket(c, await writtenLog(c, c.req.param("runId"))))
  .post(PATH, async (c) => receiveChunks(c, await writtenLog(c, c.req.param("runId"))))
  .get(`${PATH}/download`, async (c) => {
    const runId = c.req.param("runId");
    const { environment } = await authorizeRunReader(c, runId);
    return downloadLog(logStream(c.env, environment, runId), runId);
  })
  .get(PATH, async (c) => {
    const runId = c.req.param("runId");
    if (c.req.method === "HEAD" && c.req.header(CLIENT_ID_HEADER) !== undefined) {
      return reportLastChunk(c, await writtenLog(c, runId));
    }
    const { environment } = await authorizeRunReader(c, runId);
    return serveStream(c, logStream(c.env, environment, runId), { waitsForRun: true });
  });
