/** Deployed versions and their archives. Every route needs a secret key. */
import { Hono } from "hono";
import { z } from "zod";
import { archiveKey } from "../../database/archive-store.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { BuildManifestBody } from "../../shared/build-schema.ts";
import type { Environment } from "../../shared/environment.ts";
import { Failure, messageOf, notFound, tooLarge } from "../../shared/failure.ts";
import { MAX_ARCHIVE_BYTES, MAX_RUNNER_MESSAGE_BYTES } from "../../shared/limits.ts";
import { Name, parseWith } from "../../shared/schemas.ts";
import { archivePath, VERSIONS_PATH } from "../../shared/versions.ts";
import { authenticate, requireSecretKey } from "../auth/authenticate.ts";
import { readJson } from "../http/body.ts";
import type { AppContext, AppEnv } from "../http/context.ts";

const ArchiveHash = z.string().regex(/^[0-9a-f]{64}$/, "must be a SHA-256 in lower-case hex");

const VersionBody = z.object({
  archiveHash: ArchiveHash,
  manifest: BuildManifestBody,
  promote: z.boolean().default(true),
  project: Name.optional(),
});

async function environmentOfCaller(c: AppContext): Promise<Environment> {
  return requireSecretKey(await authenticate(c)).environment;
}

const archiveInPath = (c: AppContext): string =>
  parseWith(ArchiveHash, c.req.param("archiveHash"), "archive hash");
const versionInPath = (c: AppContext): string => parseWith(Name, c.req.param("version"), "version");

/** R2 takes a stream only if its length is known. */
function requireArchiveLength(c: AppContext): void {
  const length = Number(c.req.header("content-length"));
  if (!length) throw new Failure(411, "Send the archive with a Content-Length", { code: "invalid_request" });
  if (length > MAX_ARCHIVE_BYTES) throw tooLarge("The archive", MAX_ARCHIVE_BYTES, length);
}

export const versionRoutes = new Hono<AppEnv>()
  .put(archivePath(":archiveHash"), async (c) => {
    const environment = await environmentOfCaller(c);
    const archiveHash = archiveInPath(c);
    requireArchiveLength(c);
    await engineFor(c.env, environment).expectArchive({ archiveHash });
    try {
      await c.env.STORAGE.put(archiveKey(environment.id, archiveHash), c.req.raw.body, {
        sha256: archiveHash,
      });
    } catch (error) {
      // R2 gives its code for a wrong checksum only in the message.
      if (!messageOf(error).includes("(10037)")) throw error;
      throw new Failure(400, "The archive does not have the SHA-256 in its path", {
        code: "invalid_request",
      });
    }
    return c.body(null, 204);
  })
  .get(archivePath(":archiveHash"), async (c) => {
    const environment = await environmentOfCaller(c);
    const object = await c.env.STORAGE.get(archiveKey(environment.id, archiveInPath(c)));
    if (!object) throw notFound("Archive");
    return c.body(object.body, 200, {
      "content-type": "application/octet-stream",
      "cache-control": "no-store",
    });
  })
  .post(VERSIONS_PATH, async (c) => {
    const environment = await environmentOfCaller(c);
    const version = await readJson(c, VersionBody, MAX_RUNNER_MESSAGE_BYTES);
    const object = await c.env.STORAGE.head(archiveKey(environment.id, version.archiveHash));
    if (!object) throw new Failure(422, "No archive has that hash. Upload it first.", { code: "not_found" });
    return c.json(await engineFor(c.env, environment).deployVersion({ ...version, sizeBytes: object.size }));
  })
  .get("/api/v1/tasks", async (c) => {
    const ids = await engineFor(c.env, await environmentOfCaller(c)).listTaskIds();
    return c.json({ data: ids.map((id) => ({ id })) });
  })
  .get(VERSIONS_PATH, async (c) => {
    const engine = engineFor(c.env, await environmentOfCaller(c));
    return c.json({ data: await engine.listVersions() });
  })
  .post(`${VERSIONS_PATH}/:version/promote`, async (c) => {
    const engine = engineFor(c.env, await environmentOfCaller(c));
    return c.json(await engine.promoteVersion({ version: versionInPath(c) }));
  })
  .post(`${VERSIONS_PATH}/:version/rollback`, async (c) => {
    const engine = engineFor(c.env, await environmentOfCaller(c));
    return c.json(await engine.rollbackVersion({ version: versionInPath(c) }));
  });
