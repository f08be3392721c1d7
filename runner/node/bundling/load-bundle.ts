import { createRequire, syncBuiltinESMExports } from "node:module";
import { delimiter } from "node:path";
import { pathToFileURL } from "node:url";
import { inspect } from "node:util";
import type { TidewayConfig } from "../../../sdk/tasks/config.ts";
import { registry } from "../../../sdk/tasks/registry.ts";
import { type Build, createBuild, definitionsOf } from "../../core/build.ts";
import { watchAiSdk } from "../../core/tracing/ai-sdk.ts";
import { shareRunsWithOfficialCore } from "../official-core.ts";
import { keepCached } from "./cache.ts";
import { ProjectError } from "./project-error.ts";
import type { LoadableVersion } from "./loadable-version.ts";

type TaskFile = [path: string, load: () => Promise<object>];

interface BundleModule {
  loadConfig(): Promise<TidewayConfig>;
  files?: TaskFile[];
}

/** Frames of Node's loader and of the bundle's wrappers, and every frame from `loading` down. */
const LOADER_FRAMES = /\n +at async loading [^]*|\n +at .*(node:internal\/|[\\/](tasks\.mjs|<stdin>):).*/g;
/** A version that was deployed with a later SDK than this runner's may import a name that it lacks. */
const MISSING_EXPORT = /'file:.*\/dist\/sdk\/.*' does not provide an export named '(\w+)'/;

function describeLoadError(error: unknown): string {
  if (!(error instanceof Error)) return inspect(error);
  const missing = MISSING_EXPORT.exec(error.message)?.[1];
  if (missing) return `This runner's SDK has no ${missing}: update tideway`;
  Reflect.set(error, "stack", error.stack?.replace(LOADER_FRAMES, ""));
  return inspect(error);
}

async function loading<T>(what: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (error) {
    throw new ProjectError(`${what} could not be loaded\n\n${describeLoadError(error)}`);
  }
}

export async function importBundle(url: URL): Promise<{ config: TidewayConfig; files: TaskFile[] }> {
  // Stack traces then name the user's files and lines.
  process.setSourceMapsEnabled(true);
  // Tasks that a config imports are defined once when it is read alone, and again in the full bundle.
  registry().tasks.clear();
  registry().redefined.clear();
  registry().hooks = {};
  const bundle = await loading("The tasks", () => import(url.href) as Promise<BundleModule>);
  return { config: await loading("The config", () => bundle.loadConfig()), files: bundle.files ?? [] };
}

/** Runs every task file. A task counts whether or not it is exported. */
export async function loadBundle(version: LoadableVersion): Promise<Build> {
  if (version.nodeEnv) process.env.NODE_ENV ??= version.nodeEnv;
  process.env.PATH = [...version.programFolders, process.env.PATH].join(delimiter);
  if (version.cacheEntry) keepCached(version.cacheEntry);
  watchAiSdk();
  shareRunsWithOfficialCore();
  const { config, files } = await importBundle(pathToFileURL(version.bundlePath));
  if (config.instrumentations ?? config.telemetry?.instrumentations) {
    // An instrumentation patches a module when it is required, which an `import` of these never does.
    for (const name of ["http", "https"]) createRequire(version.bundlePath)(name);
    syncBuiltinESMExports();
  }
  const { tasks, redefined } = registry();
  const exporters = new Map<string, string>();
  for (const [filePath, load] of files) {
    const earlier = new Map(tasks);
    const exported = definitionsOf(await loading(filePath, load));
    const [id] = redefined;
    if (id !== undefined) {
      const paths = new Set([earlier.get(id)?.manifest.filePath ?? filePath, filePath]);
      throw new ProjectError(`More than one task has the id ${id}: see ${[...paths].join(" and ")}`);
    }
    for (const { manifest } of exported)
      if (!exporters.has(manifest.id)) exporters.set(manifest.id, filePath);
    // A task that no file exports is attributed to the first file that loaded it.
    for (const { manifest } of tasks.values()) {
      manifest.filePath = exporters.get(manifest.id) ?? manifest.filePath ?? filePath;
    }
  }
  if (tasks.size === 0) {
    const loaded = files.map(([filePath]) => filePath).join(", ");
    throw new ProjectError(
      `No task is defined in ${loaded || "the folder, which has no source files but tests"}`,
    );
  }
  const build = await createBuild([...tasks.values()], config, version.sourceHash);
  if (version.contentHash) build.manifest.contentHash = version.contentHash;
  return build;
}
