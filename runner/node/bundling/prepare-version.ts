import type { Client } from "../../../sdk/core/client-options.ts";
import type { VersionRef } from "../../../shared/versions.ts";
import { downloadVersion } from "../../core/versions.ts";
import { cached, defaultCacheDir } from "./cache.ts";
import { storedVariables } from "./environment.ts";
import { installedVersion, installVersion } from "./install-version.ts";
import type { LoadableVersion } from "./loadable-version.ts";

export interface PrepareOptions {
  client: Client;
  version: Omit<VersionRef, "isCurrent">;
  distDir: string;
}

/** Fetches and installs a deployed version, unless this machine's cache has it. */
export async function prepareVersion({ client, version, distDir }: PrepareOptions): Promise<LoadableVersion> {
  // Commands see the environment's variables, so what they make is not shared with another environment.
  const key = [version.archiveHash, distDir, client.accessToken];
  const entry = await cached(defaultCacheDir(), key, async (folder) => {
    const archive = await downloadVersion(client, version);
    await installVersion({ archive, folder, distDir, variables: () => storedVariables(client) });
  });
  return { ...installedVersion(entry, client), contentHash: version.contentHash, cacheEntry: entry };
}
