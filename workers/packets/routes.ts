import { Hono } from "hono";
import { packetKey } from "../../database/packet-store.ts";
import { Failure, notFound, tooLarge } from "../../shared/failure.ts";
import { newId } from "../../shared/ids.ts";
import { MAX_R2_KEY_BYTES, MAX_RUN_SCOPES_SEARCHED, MAX_TRIGGER_BODY_BYTES } from "../../shared/limits.ts";
import { JSON_TYPE, type Packet, STORED_TYPE } from "../../shared/packets.ts";
import { Name, parseWith } from "../../shared/schemas.ts";
import { utf8Length } from "../../shared/text.ts";
import {
  authenticate,
  type Caller,
  isAllowed,
  requireRunAccess,
  requireScope,
} from "../auth/authenticate.ts";
import { verifyGrant } from "../auth/signing.ts";
import { readBytes } from "../http/body.ts";
import type { AppContext, AppEnv } from "../http/context.ts";
import { findRun, isNotFound } from "../runs/find.ts";
import { DOWNLOAD, packetDownloadUrl, STORAGE_PATH, type StorageGrant, storageUrl, UPLOAD } from "./urls.ts";

/** The bytes and their type are the uploader's, and the dashboard's cookie is valid on this origin. */
const INERT_HEADERS = {
  "content-security-policy": "sandbox; default-src 'none'",
  "x-content-type-options": "nosniff",
  "cache-control": "no-store",
};

function storedPath(packet: Packet | undefined): string | undefined {
  return packet?.type === STORED_TYPE ? packet.data : undefined;
}

/** A token that can trigger may upload as much as it could have sent with the trigger. */
function uploadLimit(c: AppContext, caller: Caller): number {
  const limit = c.var.settings.PACKET_MAXIMUM_SIZE;
  if (!caller.claims) return limit;
  const canTrigger = caller.claims.scopes.some((scope) =>
    /^(trigger|batchTrigger|\*):(tasks|all)(:|$)/.test(scope),
  );
  if (!canTrigger) requireScope(caller, "trigger", [["tasks"]]);
  return Math.min(limit, MAX_TRIGGER_BODY_BYTES);
}

/** Older clients ask by path alone, so a token for particular runs is checked against what those runs hold. */
async function requirePathAccess(c: AppContext, caller: Caller, path: string): Promise<void> {
  if (isAllowed(caller, "read", [["runs"]])) return;
  const runIds = caller.claims?.scopes.flatMap((scope) => /^read:runs:(.+)$/.exec(scope)?.[1] ?? []) ?? [];
  for (const runId of runIds.slice(0, MAX_RUN_SCOPES_SEARCHED)) {
    try {
      const run = await findRun(c, caller.environment, runId);
      if (storedPath(run.payload) === path || storedPath(run.output) === path) return;
    } catch (error) {
      if (!isNotFound(error)) throw error;
    }
  }
  requireScope(caller, "read", [["runs"]]);
}

/** R2 takes a stream only if its length is known, so a body without one must be small enough to hold. */
async function uploadBody(c: AppContext, maxBytes: number): Promise<ReadableStream | Uint8Array | null> {
  const length = c.req.header("content-length");
  if (length === undefined) return readBytes(c, Math.min(maxBytes, MAX_TRIGGER_BODY_BYTES));
  if (Number(length) > maxBytes) throw tooLarge("The upload", maxBytes, Number(length));
  return c.req.raw.body;
}

export const packetRoutes = new Hono<AppEnv>()
  // The caller's name is not used: a path of ours cannot be guessed, and is never written for two packets.
  .put("/api/v2/packets/:name{.+}", async (c) => {
    const caller = await authenticate(c);
    const storagePath = newId("packet");
    const grant = { key: packetKey(caller.environment.id, storagePath), maxBytes: uploadLimit(c, caller) };
    return c.json({ presignedUrl: await storageUrl(c, UPLOAD, grant), storagePath });
  })

  .get("/api/v1/packets/:path{.+}", async (c) => {
    const caller = await authenticate(c);
    const path = parseWith(Name, c.req.param("path"), "storage path");
    await requirePathAccess(c, caller, path);
    return c.json({ presignedUrl: await packetDownloadUrl(c, caller.environment.id, path) });
  })

  .get("/api/v1/runs/:runId/packets/:field", async (c) => {
    const caller = await authenticate(c);
    const { runId, field } = c.req.param();
    if (field !== "payload" && field !== "output")
      throw new Failure(400, "A run's packets are payload and output");
    const run = await findRun(c, caller.environment, runId);
    requireRunAccess(caller, "read", run);
    const path = storedPath(run[field]);
    if (path === undefined) throw notFound(`Stored ${field}`);
    return c.json({ presignedUrl: await packetDownloadUrl(c, caller.environment.id, path) });
  })

  .put(`${STORAGE_PATH}/:grant`, async (c) => {
    const { key, maxBytes = 0 } = await verifyGrant<StorageGrant>(c, UPLOAD, c.req.param("grant"));
    const contentType = parseWith(Name, c.req.header("content-type") || JSON_TYPE, "content type");
    await c.env.STORAGE.put(key, await uploadBody(c, maxBytes), { httpMetadata: { contentType } });
    return c.body(null, 200);
  })

  .get(`${STORAGE_PATH}/:grant`, async (c) => {
    const { key } = await verifyGrant<StorageGrant>(c, DOWNLOAD, c.req.param("grant"));
    const object = utf8Length(key) <= MAX_R2_KEY_BYTES ? await c.env.STORAGE.get(key) : null;
    if (!object) throw notFound("Stored object");
    const contentType = object.httpMetadata?.contentType ?? JSON_TYPE;
    return new Response(object.body, { headers: { "content-type": contentType, ...INERT_HEADERS } });
  });
