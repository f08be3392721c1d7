import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { Client } from "../../../sdk/core/client-options.ts";
import { unpackInto } from "./archive.ts";
import { PLATFORM } from "./cache.ts";
import { programFolderOf, runBuildCommands, runNpm } from "./commands.ts";
import { nodeEnvOf } from "./environment.ts";
import { ProjectError } from "./project-error.ts";
import { checkHost } from "./host.ts";
import type { LoadableVersion } from "./loadable-version.ts";
import type { NpmLockEntry } from "./lock-files.ts";
import { linkBundle, pathInVersion } from "./places.ts";
import {
  ARCHIVE_FORMAT,
  BUNDLE_FOLDER,
  CODE_FILE,
  conditionFlags,
  RECORD_FILE,
  SOURCE_MAP_FILE,
  type VersionRecord,
} from "./version-folder.ts";

export interface InstallOptions {
  archive: Uint8Array;
  /** An empty folder, from which the version cannot be moved afterwards. */
  folder: string;
  distDir: string;
  /** The variables that installs and commands get, beside this process's own. */
  variables: () => Promise<Record<string, string>>;
}

const read = (folder: string, path: string): string => readFileSync(join(folder, path), "utf8");

function readRecord(folder: string): VersionRecord {
  const record = existsSync(join(folder, RECORD_FILE))
    ? (JSON.parse(read(folder, RECORD_FILE)) as VersionRecord)
    : undefined;
  if (record?.format !== ARCHIVE_FORMAT)
    throw new ProjectError("This runner cannot read the version's archive: update tideway");
  return record;
}

/** Unpacks a version, installs its packages and runs its extensions' commands. */
export async function installVersion({ archive, folder, distDir, variables }: InstallOptions): Promise<void> {
  await unpackInto(folder, archive);
  const { setup, packagePaths, prebuilt, prebuiltFor } = readRecord(folder);
  const lock = JSON.parse(read(folder, "package-lock.json")) as { packages: Record<string, NpmLockEntry> };
  const packages = Object.entries(lock.packages).filter(([path]) => path !== "");
  const env = packages.length + setup.commands.length > 0 ? await variables() : {};
  if (packages.length > 0)
    await runNpm("install --ignore-scripts --include optional --prefer-offline", folder, env);
  const toBuild = packages
    .filter(([path, { hasInstallScript }]) => hasInstallScript && existsSync(join(folder, path)))
    .filter(([path]) => !(prebuiltFor === PLATFORM && prebuilt.includes(path)));
  for (const areOptional of [true, false]) {
    const paths = toBuild
      .filter(([, { optional = false }]) => optional === areOptional)
      .map(([path]) => `"./${path}"`);
    if (paths.length === 0) continue;
    await runNpm(`rebuild ${paths.join(" ")}`, folder, env).catch((error: unknown) => {
      // As in any install, an optional package that does not build is done without.
      if (!areOptional) throw error;
    });
  }
  await runBuildCommands(setup.commands, folder, env);
  const bundle = { code: read(folder, CODE_FILE), sourceMap: read(folder, SOURCE_MAP_FILE) };
  linkBundle(bundle, join(folder, BUNDLE_FOLDER), (base, path) =>
    base === "sdk" ? join(distDir, "sdk", path) : join(folder, packagePaths[base] ?? "", pathInVersion(path)),
  );
}

/** The version that `installVersion` has put in a folder. */
export function installedVersion(folder: string, client: Client): LoadableVersion {
  const { setup, sourceHash, officialSdkFiles, importedPackages } = readRecord(folder);
  return {
    ...checkHost(setup, folder),
    bundlePath: join(folder, BUNDLE_FOLDER, "tasks.mjs"),
    sourceHash,
    cwd: folder,
    execArgv: conditionFlags(setup),
    nodeEnv: nodeEnvOf(client),
    programFolders: [programFolderOf(folder)],
    officialSdkFiles,
    importedPackages,
  };
}
