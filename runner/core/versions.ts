/** The calls that store and choose deployed versions. Each needs the environment's secret key. */
import type { Client } from "../../sdk/core/client-options.ts";
import { ApiError, errorOfResponse, request, retryWaitMs } from "../../sdk/core/http.ts";
import { sleep } from "../../shared/backoff.ts";
import { ARCHIVE_DOWNLOAD_ATTEMPTS, ARCHIVE_DOWNLOAD_TIMEOUT_MS } from "../../shared/limits.ts";
import type { BuildManifest } from "../../shared/tasks.ts";
import { toHex } from "../../shared/text.ts";
import { archivePath, type DeployedVersion, VERSIONS_PATH, type VersionRef } from "../../shared/versions.ts";

type Archive = Uint8Array<ArrayBuffer>;

export interface VersionUpload {
  archive: Archive;
  manifest: BuildManifest;
  promote: boolean;
  /** Tells apart projects that share an environment. Without it, versions with a task in common are one project's. */
  project?: string;
}

async function hashOf(archive: Archive): Promise<string> {
  return toHex(new Uint8Array(await crypto.subtle.digest("SHA-256", archive)));
}

async function post(client: Client, path: string, json?: unknown): Promise<DeployedVersion> {
  return (await request<DeployedVersion>("POST", VERSIONS_PATH + path, { clientConfig: client, json })).data;
}

/** A manifest whose content hash is already deployed gives that version again. */
export async function uploadVersion(
  client: Client,
  { archive, ...version }: VersionUpload,
): Promise<DeployedVersion> {
  const archiveHash = await hashOf(archive);
  await request("PUT", archivePath(archiveHash), { clientConfig: client, body: archive });
  return post(client, "", { ...version, archiveHash });
}

async function fetchArchive(
  { baseURL, accessToken }: Client,
  archiveHash: string,
): Promise<Archive | ApiError> {
  try {
    const response = await fetch(baseURL + archivePath(archiveHash), {
      headers: { authorization: `Bearer ${accessToken}` },
      signal: AbortSignal.timeout(ARCHIVE_DOWNLOAD_TIMEOUT_MS),
    });
    return response.ok ? new Uint8Array(await response.arrayBuffer()) : await errorOfResponse(response);
  } catch (cause) {
    return new ApiError(`Could not reach Tideway at ${baseURL}`, undefined, undefined, cause);
  }
}

/** The version's archive, checked against its hash. */
export async function downloadVersion(
  client: Client,
  { version, archiveHash }: Pick<VersionRef, "version" | "archiveHash">,
): Promise<Archive> {
  for (let attempt = 1; ; attempt++) {
    const archive = await fetchArchive(client, archiveHash);
    if (!(archive instanceof ApiError)) {
      if ((await hashOf(archive)) === archiveHash) return archive;
      throw new Error(`The archive of version ${version} does not match its hash`);
    }
    if (!archive.retryable || attempt === ARCHIVE_DOWNLOAD_ATTEMPTS) throw archive;
    await sleep(retryWaitMs(archive, attempt));
  }
}

/** The newest first. */
export async function listVersions(client: Client): Promise<DeployedVersion[]> {
  return (await request<{ data: DeployedVersion[] }>("GET", VERSIONS_PATH, { clientConfig: client })).data
    .data;
}

export function promoteVersion(client: Client, version: string): Promise<DeployedVersion> {
  return post(client, `/${encodeURIComponent(version)}/promote`);
}

/** Takes back the promotion of a current version, and gives the one that is current in its place. */
export function rollbackVersion(client: Client, version: string): Promise<DeployedVersion> {
  return post(client, `/${encodeURIComponent(version)}/rollback`);
}
