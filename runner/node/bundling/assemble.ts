import { createHash } from "node:crypto";
import { mkdirSync, readFileSync, realpathSync, symlinkSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { stop } from "esbuild";
import type { Client } from "../../../sdk/core/client-options.ts";
import type { TidewayConfig } from "../../../sdk/tasks/config.ts";
import { messageOf } from "../../../shared/failure.ts";
import { filesIn } from "./archive.ts";
import { type Compiled, compile, type CompileOptions } from "./compile.ts";
import { environmentSlugOf, nodeEnvOf, storedVariables } from "./environment.ts";
import { Extensions } from "./extensions.ts";
import {
  detectedFolders,
  findConfigFile,
  findTaskFiles,
  isDirectory,
  listedFolders,
  noFoldersError,
  portablePath,
} from "./find-files.ts";
import { ProjectError } from "./project-error.ts";
import { type LayerPlan, planLayers } from "./layers.ts";
import { importBundle } from "./load-bundle.ts";
import { findPackage } from "./packages.ts";
import { linkBundle } from "./places.ts";
import { runtimeConfig } from "./runtime-config.ts";
import { BUNDLE_FOLDER } from "./version-folder.ts";

const UNSUPPORTED_OPTIONS = ["extraCACerts", "deploy"] as const;
const MISSING_PACKAGE = /(?:Could not resolve|Cannot find (?:package|module)) ["']([^."'][^"']*)/;

export interface ProjectLocation {
  /** A folder of tasks, or a project whose config lists them. Defaults to the working directory's project. */
  dir?: string;
  configFile?: string;
  /** The package's `dist` folder. */
  distDir: string;
}

export interface BuildOptions extends ProjectLocation, Pick<CompileOptions, "onDirectories"> {
  client: Client;
  /** An empty folder, which must last as long as the version is in use. */
  outDir: string;
}

/** A project after bundling and its extensions, before it is either run in place or packed. */
export interface Assembly extends Compiled, LayerPlan {
  /** The version's folder, with the files that extensions have put there. */
  folder: string;
  /** Packages that extensions ask for and the project lacks, with their ranges. */
  added: Record<string, string>;
  warnings: string[];
}

/**
 * A folder under `outDir` from which Node finds the same packages as from `root`, for an `import(name)` whose
 * name is known only when it runs. Each `node_modules` above the project becomes a link one level further out.
 */
function folderSeeingPackagesOf(root: string, outDir: string): string {
  const folder = dirname(root) === root ? outDir : folderSeeingPackagesOf(dirname(root), outDir);
  const packages = join(root, "node_modules");
  if (!isDirectory(packages)) return folder;
  const inner = join(folder, "in");
  mkdirSync(inner);
  symlinkSync(packages, join(inner, "node_modules"), "junction");
  return inner;
}

/** Links a bundle to the files from which it was compiled. */
export function linkInPlace(compiled: Compiled, folder: string, distDir: string): string {
  const { root, packages } = compiled.places;
  return linkBundle(compiled, folder, (base, path) =>
    join(base === "sdk" ? join(distDir, "sdk") : (packages.get(base)?.dir ?? root), path),
  );
}

async function readConfig(options: CompileOptions, warnings: string[]): Promise<TidewayConfig> {
  const read = async (name: string, plugins: CompileOptions["plugins"]): Promise<TidewayConfig> => {
    const folder = join(options.folder, name);
    const compiled = await compile({ ...options, folder, plugins, isPortable: false });
    return (await importBundle(pathToFileURL(linkInPlace(compiled, folder, options.distDir)))).config;
  };
  try {
    return await read("config", []);
  } catch (error) {
    const missing = MISSING_PACKAGE.exec(messageOf(error))?.[1];
    if (missing === undefined || options.isPortable) throw error;
    // A production install leaves out the packages of build extensions.
    const config = await read("bare-config", [runtimeConfig(options.configFile)]);
    warnings.push(`The config's build extensions are skipped, since ${missing} is not installed`);
    return { ...config, build: { ...config.build, extensions: [] } };
  }
}

function taskFolders(
  { root, configFile }: CompileOptions,
  dir: string | undefined,
  config: TidewayConfig,
  warnings: string[],
): string[] {
  if (dir !== undefined && !(configFile && dir === root)) return [dir];
  if (config.dirs?.length) return listedFolders(root, config.dirs, warnings);
  const folders = detectedFolders(root, configFile !== undefined);
  if (folders.length > 0) return folders;
  if (dir !== undefined) return [dir];
  throw noFoldersError(root);
}

/** With links followed, as the bundler follows them. */
function realPathOf(path: string, kind: string): string {
  try {
    return realpathSync(path);
  } catch {
    throw new ProjectError(`${resolve(path)} is not a ${kind}`);
  }
}

async function assembleProject(options: BuildOptions, isPortable: boolean): Promise<Assembly> {
  const { client, distDir, onDirectories } = options;
  const dir = options.dir === undefined ? undefined : realPathOf(options.dir, "folder");
  const foundConfig = options.configFile ?? findConfigFile(dir ?? process.cwd());
  const configFile = foundConfig && realPathOf(foundConfig, "file");
  const root = foundConfig ? realpathSync(dirname(foundConfig)) : (dir ?? process.cwd());
  if (!isDirectory(root)) throw new ProjectError(`${root} is not a folder`);
  onDirectories?.([root]);
  const nodeEnv = nodeEnvOf(client);
  if (nodeEnv) process.env.NODE_ENV ??= nodeEnv;
  const outer = folderSeeingPackagesOf(root, realpathSync(options.outDir));
  const common = { root, configFile, distDir, isPortable, onDirectories, folder: outer };
  const warnings: string[] = [];
  const config = configFile ? await readConfig(common, warnings) : {};
  for (const option of UNSUPPORTED_OPTIONS) {
    if ([config[option] ?? []].flat().length > 0)
      warnings.push(`The config's ${option} is not supported, and has no effect`);
  }
  for (const option of ["logExporters", "metricExporters", "metricReaders"] as const) {
    if (config.telemetry?.[option])
      warnings.push(`The config's telemetry.${option} is not supported, and has no effect`);
  }
  const { files, directories } = findTaskFiles(
    root,
    taskFolders(common, dir, config, warnings),
    config.ignorePatterns,
  );
  onDirectories?.(directories);

  const extensions = new Extensions({ root, config, warnings, isStrict: isPortable });
  const external = [...(config.build?.external ?? []), ...(await extensions.start())];
  const lacking = (): [string, string][] =>
    Object.entries(extensions.dependencies).filter(([name, range]) => !findPackage(name, root, range));
  const folder = join(outer, "app");
  const compiled = await compile({
    ...common,
    config,
    taskFiles: files,
    folder: join(folder, BUNDLE_FOLDER),
    packages: { external, added: lacking().map(([name]) => name) },
    plugins: [runtimeConfig(configFile), ...extensions.plugins],
  });
  const { places } = compiled;
  // The code may load these by a name that is known only when it runs.
  const include = (name: string, range?: string): void => {
    const found = findPackage(name, root, range);
    if (found) places.addPackage(found);
  };
  for (const name of external) include(name);
  const withoutStored = (error: unknown): Record<string, string> => {
    if (isPortable) throw error;
    warnings.push(`The build extensions run without the stored variables (${messageOf(error)})`);
    return {};
  };
  const stored = extensions.isEmpty ? {} : await storedVariables(client).catch(withoutStored);
  await extensions.complete({
    target: "deploy",
    runtime: "node",
    environment: environmentSlugOf(client),
    outputPath: folder,
    files: files.map((file) => ({ entry: portablePath(root, file) })),
    externals: [...places.packages.values()].map(({ name, version }) => ({ name, version })),
    build: {},
    deploy: { env: { ...stored } },
  });
  for (const [name, range] of Object.entries(extensions.dependencies)) include(name, range);
  return {
    ...compiled,
    ...planLayers(extensions.layers, stored),
    folder,
    added: Object.fromEntries(lacking()),
    warnings,
  };
}

/** Evaluates a project's config, bundles its tasks and runs its build extensions. */
export async function assemble(
  options: BuildOptions,
  { isPortable }: { isPortable: boolean },
): Promise<Assembly> {
  try {
    return await assembleProject(options, isPortable);
  } finally {
    // esbuild would otherwise keep a process of its own for as long as this one lives.
    await stop();
  }
}

/** A hash of the files in a version's folder, and of whatever else decides what it does. */
export function hashVersion(folder: string, rest: unknown): string {
  const hash = createHash("sha256").update(JSON.stringify(rest));
  for (const file of filesIn(folder)) hash.update(`\0${file}\0`).update(readFileSync(join(folder, file)));
  return hash.digest("hex");
}
