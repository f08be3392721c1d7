import { fork } from "node:child_process";
import { mkdirSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { LOAD_CHECK_TIMEOUT_MS, MAX_ARCHIVE_BYTES } from "../../../shared/limits.ts";
import type { BuildManifest } from "../../../shared/tasks.ts";
import type { DeployedVersion } from "../../../shared/versions.ts";
import { uploadVersion } from "../../core/versions.ts";
import { assemble, type BuildOptions } from "./assemble.ts";
import { runBuildCommands } from "./commands.ts";
import { storedVariables, storeVariables } from "./environment.ts";
import { ProjectError } from "./project-error.ts";
import { installedVersion, installVersion } from "./install-version.ts";
import type { LoadableVersion } from "./loadable-version.ts";
import { packVersion } from "./pack-version.ts";
import { nearestManifest } from "./packages.ts";

export type CheckResult = { manifest: BuildManifest } | { failure: string };

export interface DeployOptions extends BuildOptions {
  promote: boolean;
  onProgress: (text: string) => void;
}

/** Loads a version as a runner would, in a process of its own. */
async function manifestOf(
  version: LoadableVersion,
  distDir: string,
  env: NodeJS.ProcessEnv,
): Promise<BuildManifest> {
  const { cwd, execArgv } = version;
  const child = fork(join(distDir, "runner/node/check-process.js"), [], {
    cwd,
    env,
    execArgv,
    // What task files print must not mix with the command's result.
    stdio: ["ignore", 2, 2, "ipc"],
    timeout: LOAD_CHECK_TIMEOUT_MS,
    killSignal: "SIGKILL",
  });
  child.send(version);
  const result = await new Promise<CheckResult>((resolve, reject) => {
    child.on("error", reject);
    child.on("message", (message: CheckResult) => {
      // A task file may send messages of its own.
      if (typeof message === "object" && ("manifest" in message || "failure" in message)) resolve(message);
    });
    child.on("exit", (code, signal) => {
      const how = child.killed
        ? "took too long to load"
        : `ended its process with ${signal ?? `code ${code}`} as it loaded`;
      resolve({ failure: `The version ${how}` });
    });
  }).finally(() => child.kill("SIGKILL"));
  if ("failure" in result) throw new ProjectError(result.failure);
  return result.manifest;
}

/** Nothing outside this machine is changed until the version is known to load from a clean folder. */
export async function deployProject(options: DeployOptions): Promise<DeployedVersion> {
  const { client, distDir, promote, onProgress } = options;
  const stored = await storedVariables(client);
  // The config sees the stored variables, as it does on a runner.
  const own = { ...process.env };
  Object.assign(process.env, { ...stored, ...own });
  const [outDir, folder] = ["build", "check"].map((name) => join(realpathSync(options.outDir), name)) as [
    string,
    string,
  ];
  for (const path of [outDir, folder]) mkdirSync(path);

  const assembly = await assemble({ ...options, outDir }, { isPortable: true });
  for (const warning of assembly.warnings) onProgress(`warning: ${warning}`);
  const archive = await packVersion(assembly);
  if (archive.length > MAX_ARCHIVE_BYTES) {
    throw new ProjectError(
      `The version has ${archive.length} bytes, and may have at most ${MAX_ARCHIVE_BYTES}`,
    );
  }

  onProgress("Checking that it installs and loads in a clean folder");
  const variables = { ...stored, ...assembly.variables };
  Object.assign(process.env, { ...variables, ...own });
  await installVersion({ archive, folder, distDir, variables: async () => variables });
  const version = installedVersion(folder, client);
  for (const warning of version.warnings) onProgress(`warning: ${warning}`);
  const manifest = await manifestOf(version, distDir, {
    ...variables,
    ...version.env,
    ...own,
    NODE_PATH: undefined,
  });

  for (const migration of assembly.migrations) {
    onProgress(`Running ${migration.command}`);
    // The environment's database outranks one in the deployer's `.env`.
    await runBuildCommands([{ ...migration, env: { ...variables, ...migration.env } }], folder, {});
  }
  const names = Object.keys(assembly.variables);
  if (names.length > 0) {
    await storeVariables(client, assembly.variables);
    onProgress(`Stored the variables ${names.join(", ")}`);
  }
  const project = nearestManifest(assembly.places.root)?.name;
  return uploadVersion(client, { archive, manifest, promote, project });
}
