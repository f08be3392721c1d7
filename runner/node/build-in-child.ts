import { join } from "node:path";
import { summaryOf } from "../../sdk/tasks/run-errors.ts";
import { BUILD_TIMEOUT_MS } from "../../shared/limits.ts";
import type { VersionRef } from "../../shared/versions.ts";
import type { BuildOptions } from "./bundling/build-project.ts";
import { ProjectError } from "./bundling/project-error.ts";
import type { LoadableVersion } from "./bundling/loadable-version.ts";
import { forkProcessGroup } from "./processes/process-group.ts";

export type BuildRequest =
  Omit<BuildOptions, "onDirectories"> | (Pick<BuildOptions, "client" | "distDir"> & { deployed: VersionRef });

export type BuildMessage =
  | { type: "directories"; directories: string[] }
  | { type: "built"; version: LoadableVersion }
  | { type: "failed"; message: string };

interface ChildBuildOptions extends Pick<BuildOptions, "onDirectories"> {
  env: NodeJS.ProcessEnv;
  signal: AbortSignal;
}

/** Builds or fetches a version in a process that is gone by the time this settles. */
export async function buildInChild(
  request: BuildRequest,
  { env, signal, onDirectories }: ChildBuildOptions,
): Promise<LoadableVersion> {
  signal.throwIfAborted();
  const group = forkProcessGroup(join(request.distDir, "runner/node/build-process.js"), {
    env,
    execArgv: [],
  });
  let outcome: LoadableVersion | string | undefined;
  const end = (given: typeof outcome): void => {
    outcome ??= given;
    group.kill();
  };
  const abort = (): void => end("The build was stopped");
  const timer = setTimeout(end, BUILD_TIMEOUT_MS, "The build took too long");
  signal.addEventListener("abort", abort);
  group.child.on("message", (message: BuildMessage) => {
    if (message.type === "directories") onDirectories?.(message.directories);
    else end(message.type === "built" ? message.version : message.message);
  });
  if (group.child.connected) group.child.send(request, () => {});
  const death = await group.ended;
  clearTimeout(timer);
  signal.removeEventListener("abort", abort);
  if (typeof outcome === "object") return outcome;
  throw new ProjectError(outcome ?? summaryOf(death).replace("The run's", "The build's"));
}
