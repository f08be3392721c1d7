import { Hono } from "hono";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { type StreamAddress, streamFinished, streamLog } from "../../durable-objects/stream-log/client.ts";
import { notFound } from "../../shared/failure.ts";
import { MAX_RECORD_BYTES } from "../../shared/limits.ts";
import { Name, parseWith } from "../../shared/schemas.ts";
import { envelopeOf } from "../../shared/stream-record.ts";
import { writerSocketPath } from "../../shared/writer-protocol.ts";
import { authenticate, requireSecretKey } from "../auth/authenticate.ts";
import { readText } from "../http/body.ts";
import { type AppContext, type AppEnv, requestIdentity } from "../http/context.ts";
import { readEdit, scopeMarksOf } from "./ownership.ts";
import { invalid } from "./read-request.ts";
import { authorizeRunReader, runFacts } from "./run-access.ts";
import { outputAddress } from "./run-streams.ts";
import { serveStream } from "./sse.ts";
import { acceptWriterSocket, receiveChunks, reportLastChunk } from "./upload.ts";

const READ_PATH = "/realtime/v1/streams/:runId/:key";
const WRITE_PATH = "/realtime/v1/streams/:runId/:target/:key";

/** The stream that a writer's path names, once its key has been checked. */
async function writtenStream(
  c: AppContext,
  { runId, target, key }: Record<"runId" | "target" | "key", string>,
): Promise<StreamAddress> {
  const { environment } = requireSecretKey(await authenticate(c));
  const run = await runFacts(c, environment, runId);
  let targetId: string | undefined;
  if (target === "self") targetId = run.id;
  else if (target === "parent") targetId = run.parentId;
  else if (target === "root") targetId = run.rootId;
  else if (target.startsWith("run_")) targetId = (await runFacts(c, environment, target)).id;
  else throw invalid("The target must be self, parent, root or a run id");
  if (targetId === undefined) throw notFound(`The run's ${target}`);
  return outputAddress(environment, targetId, key);
}

export const outputStreamRoutes = new Hono<AppEnv>()
  .post(WRITE_PATH, async (c) =>
    receiveChunks(c, streamLog(c.env, await writtenStream(c, c.req.param())), scopeMarksOf(c)),
  )
  // Hono routes HEAD as GET.
  .get(WRITE_PATH, async (c) => {
    if (c.req.method !== "HEAD") return c.notFound();
    return reportLastChunk(c, streamLog(c.env, await writtenStream(c, c.req.param())));
  })
  .get(writerSocketPath(WRITE_PATH), async (c) =>
    acceptWriterSocket(c, streamLog(c.env, await writtenStream(c, c.req.param()))),
  )
  .put(WRITE_PATH, async (c) => {
    const { environment, runId, name, key } = await writtenStream(c, c.req.param());
    const { finished } = await engineFor(c.env, environment).attachStream({ runId, name, key });
    if (finished) throw streamFinished();
    // With no X-S2-* headers, the official client uses its chunked writer.
    return c.json({ version: "v2" }, 202);
  })
  .post(`${WRITE_PATH}/append`, async (c) => {
    const log = streamLog(c.env, await writtenStream(c, c.req.param()));
    const partId = c.req.header("x-part-id");
    const json = JSON.stringify(await readText(c, MAX_RECORD_BYTES));
    await log.append(
      [
        partId === undefined
          ? { json, key: `request:${requestIdentity(c).requestKey}` }
          : { body: envelopeOf(json, parseWith(Name, partId, "X-Part-Id")), key: `part:${partId}` },
      ],
      { writer: requestIdentity(c).attempt },
    );
    return c.json({ ok: true });
  })
  .post(`${WRITE_PATH}/edit`, async (c) => {
    const log = streamLog(c.env, await writtenStream(c, c.req.param()));
    await log.edit(await readEdit(c));
    return c.json({ ok: true });
  })
  .get(READ_PATH, async (c) => {
    const { runId, key } = c.req.param();
    const { environment, claims } = await authorizeRunReader(c, runId);
    const address = { ...outputAddress(environment, runId, key), isPublicReader: claims !== undefined };
    return serveStream(c, streamLog(c.env, address), { waitsForRun: true });
  });
