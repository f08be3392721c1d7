import type { TidewayConfig } from "../../../sdk/tasks/config.ts";
import { checkIsolation } from "../../../sdk/tasks/isolation.ts";
import type { TaskDefinition } from "../../../sdk/tasks/registry.ts";
import { MAX_RUNS_PER_PROCESS } from "../../../shared/limits.ts";
import type { Build } from "../../core/build.ts";
import type { LoadRequest, VersionOutline } from "./messages.ts";

/** Packages that keep callbacks, and call one from the async context of whichever finished before it. */
const CONTEXT_LOSERS = [
  "p-queue",
  "bottleneck",
  "async",
  "fastq",
  "better-queue",
  "promise-queue",
  "dataloader",
];

function maxRunsPerProcess({ processKeepAlive = true }: TidewayConfig): number {
  if (typeof processKeepAlive === "boolean") return processKeepAlive ? MAX_RUNS_PER_PROCESS : 1;
  return processKeepAlive.enabled ? (processKeepAlive.maxExecutionsPerProcess ?? MAX_RUNS_PER_PROCESS) : 1;
}

/** Decides each task's isolation: its own, else the flag's, else the config's, else that of the SDK it imports. */
export function outlineOf(build: Build, { version, isolation: flag }: LoadRequest): VersionOutline {
  const config: TidewayConfig = build.config;
  const configured = checkIsolation("The config", config.isolation);
  const isIsolated = ({ isolation, manifest }: TaskDefinition): boolean => {
    const bySdk = version.officialSdkFiles.includes(manifest.filePath ?? "") ? "process" : "shared";
    return manifest.machine?.preset !== undefined || (isolation ?? flag ?? configured ?? bySdk) === "process";
  };
  const isolatedTasks = [...build.tasks.values()].filter(isIsolated).map(({ manifest }) => manifest.id);
  const losers = version.importedPackages.filter((name) => CONTEXT_LOSERS.includes(name));
  const warnings = (isolatedTasks.length < build.tasks.size ? losers : []).map(
    (name) =>
      `${name} can call one run's callback as part of another, which then gets its chunks, logs and metadata. ` +
      'Wrap each callback that you give it in bindToRun(), or set isolation: "process"',
  );
  return { manifest: build.manifest, isolatedTasks, maxRunsPerProcess: maxRunsPerProcess(config), warnings };
}
