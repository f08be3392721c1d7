import { Hono } from "hono";
import { engineFor, snapshotPrefix } from "../../durable-objects/run-engine/client.ts";
import { pageOfTranscript, parseSnapshot } from "../../shared/chat-snapshot.ts";
import { Failure, notFound } from "../../shared/failure.ts";
import { newId } from "../../shared/ids.ts";
import { MAX_SNAPSHOT_BYTES, SNAPSHOT_URL_TTL_MS } from "../../shared/limits.ts";
import { parseWith } from "../../shared/schemas.ts";
import { authenticate, authenticateKey, type Caller } from "../auth/authenticate.ts";
import { signKeyGrant, verifyKeyGrant } from "../auth/signing.ts";
import { readBytes } from "../http/body.ts";
import { type AppContext, type AppEnv, originOf } from "../http/context.ts";
import { authorizeSession, writerEpochOf } from "./access.ts";
import { TranscriptQuery } from "./schemas.ts";

type Owner = { environmentId: string; sessionId: string };

const SIGNED_PATH = "/api/v1/session-snapshots";

/** A URL for reading must not allow writing. */
function purposeOf(c: AppContext): string {
  return c.req.method === "PUT" ? "snapshot-write" : "snapshot-read";
}

async function ownerBySecretKey(c: AppContext): Promise<Owner & { caller: Caller }> {
  const caller = await authenticateKey(c);
  const ref = await authorizeSession(c, caller, "write");
  const session = await engineFor(c.env, caller.environment).identifySession({ ref });
  if (!session) throw notFound("Session");
  return { caller, environmentId: caller.environment.id, sessionId: session.id };
}

async function ownerBySignature(c: AppContext): Promise<Owner> {
  const grant = c.req.query("signature") ?? "";
  const { environment, value } = await verifyKeyGrant<{ sessionId: string }>(c, purposeOf(c), grant);
  return { environmentId: environment.id, ...value };
}

async function fetchSnapshot(
  c: AppContext,
  environmentId: string,
  ref: string,
): Promise<R2ObjectBody | undefined> {
  const key = await engineFor(c.env, { id: environmentId }).getSnapshotKey({ ref });
  if (key === undefined) return undefined;
  const object = await c.env.STORAGE.get(key);
  // Never a 404, which an agent would take for a chat with no history.
  if (!object) throw new Failure(503, "The snapshot is being replaced; try again");
  return object;
}

async function download(c: AppContext, { environmentId, sessionId }: Owner): Promise<Response> {
  const object = await fetchSnapshot(c, environmentId, sessionId);
  if (!object) throw new Failure(404, "The session has no snapshot yet", { code: "no_snapshot" });
  const headers = {
    "content-type": "text/plain",
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
  };
  return new Response(object.body, { headers });
}

async function upload(c: AppContext, { environmentId, sessionId }: Owner): Promise<Response> {
  const epoch = writerEpochOf(c);
  const key = snapshotPrefix(environmentId, sessionId) + newId("snapshot");
  await c.env.STORAGE.put(key, await readBytes(c, MAX_SNAPSHOT_BYTES));
  try {
    await engineFor(c.env, { id: environmentId }).commitSnapshot({ ref: sessionId, key, epoch });
  } catch (error) {
    // After any other error the commit may have happened. The session's purge removes what is left over.
    if (error instanceof Failure && error.status < 500) await c.env.STORAGE.delete(key);
    throw error;
  }
  return c.body(null, 200);
}

export const sessionSnapshotRoutes = new Hono<AppEnv>()
  .on(["GET", "PUT"], "/api/v1/sessions/:session/snapshot-url", async (c) => {
    const { caller, sessionId } = await ownerBySecretKey(c);
    const signature = await signKeyGrant(c, caller, purposeOf(c), { sessionId }, SNAPSHOT_URL_TTL_MS);
    return c.json({ presignedUrl: `${originOf(c)}${SIGNED_PATH}?signature=${signature}` });
  })
  .get(SIGNED_PATH, async (c) => download(c, await ownerBySignature(c)))
  .put(SIGNED_PATH, async (c) => upload(c, await ownerBySignature(c)))
  .get("/api/v1/sessions/:session/snapshot", async (c) => download(c, await ownerBySecretKey(c)))
  .put("/api/v1/sessions/:session/snapshot", async (c) => upload(c, await ownerBySecretKey(c)))

  .get("/api/v1/sessions/:session/transcript", async (c) => {
    const caller = await authenticate(c);
    const ref = await authorizeSession(c, caller, "read");
    const { ifMissing, ...page } = parseWith(TranscriptQuery, c.req.query(), "query");
    if (ifMissing && !(await engineFor(c.env, caller.environment).identifySession({ ref })))
      return c.json(null, 200, { "cache-control": "no-store" });
    const object = await fetchSnapshot(c, caller.environment.id, ref);
    const snapshot = object ? parseSnapshot(await object.text()) : { messages: [], state: {} };
    if (!snapshot) throw new Failure(422, "The session's snapshot is not a chat transcript");
    try {
      return c.json(pageOfTranscript(snapshot, page), 200, { "cache-control": "no-store" });
    } catch {
      throw new Failure(422, "The session's snapshot is nested too deeply");
    }
  });
