import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { type BuildFailure, build, formatMessages, stop } from "esbuild";
import type { Client } from "../../../sdk/core/client-options.ts";
import type { TidewayConfig } from "../../../sdk/tasks/config.ts";
import { installedPackages, ownLocations, sdkAlias } from "./plugins.ts";
import {
  findConfigFile,
  findTaskFiles,
  isDirectory,
  portablePath,
  ProjectError,
  USUAL_FOLDERS,
} from "./find-files.ts";
import { importBundle } from "./load-bundle.ts";
import type { LoadableVersion } from "./loadable-version.ts";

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

const UNSUPPORTED_OPTIONS = ["build.extensions", "telemetry", "instrumentations", "extraCACerts", "deploy"];

export interface ProjectLocation {
  /** A folder of tasks, or a project whose config lists them. Defaults to the working directory's project. */
  dir?: string;
  configFile?: string;
  /** The package's `dist` folder. */
  distDir: string;
}

export interface BuildOptions extends ProjectLocation {
  client: Client;
  /** An empty folder, which must last as long as the version is in use. */
  outDir: string;
  /** Told of folders whose files matter, as they become known, even if bundling then fails. */
  onDirectories?: (directories: string[]) => void;
}

/** Returns the files that went in. */
async function compile(
  entry: string,
  root: string,
  outfile: string,
  options: BuildOptions,
  config: TidewayConfig = {},
): Promise<string[]> {
  const base = JSON.stringify(join(root, "index.js"));
  try {
    const { metafile } = await build({
      stdin: { contents: entry, resolveDir: root },
      absWorkingDir: root,
      outfile,
      bundle: true,
      format: "esm",
      platform: "node",
      target: `node${process.versions.node}`,
      conditions: config.build?.conditions ?? [],
      tsconfig: config.tsconfig && resolve(root, config.tsconfig),
      jsx: "automatic",
      keepNames: true,
      sourcemap: "inline",
      sourcesContent: false,
      metafile: true,
      logLevel: "silent",
      banner: {
        js: `import { createRequire as __requireFrom } from "node:module"; const require = __requireFrom(${base});`,
      },
      plugins: [sdkAlias(options.distDir), installedPackages(config.build?.external), ownLocations()],
    });
    const inputs = Object.keys(metafile.inputs).map((path) => resolve(root, path));
    return inputs.filter((path) => existsSync(path));
  } catch (error) {
    const { errors } = error as Partial<BuildFailure>;
    if (!errors) throw error;
    options.onDirectories?.(
      errors.flatMap(({ location }) => (location ? dirname(resolve(root, location.file)) : [])),
    );
    const messages = await formatMessages(errors, { kind: "error" });
    throw new ProjectError(`The tasks could not be built\n\n${messages.join("").trimEnd()}`);
  }
}

function configLoader(configFile: string | undefined): string {
  const load = configFile ? `import(${JSON.stringify(configFile)})` : "Promise.resolve({})";
  return `export const loadConfig = () => ${load}.then((file) => file.default ?? file.config ?? {});`;
}

async function readConfig(file: string, options: BuildOptions): Promise<TidewayConfig> {
  const outfile = join(options.outDir, "config.mjs");
  await compile(configLoader(file), dirname(file), outfile, options);
  return (await importBundle(pathToFileURL(outfile))).config;
}

function taskFolders(
  root: string,
  dir: string | undefined,
  config: TidewayConfig,
  hasConfig: boolean,
): string[] {
  if (dir !== undefined && !(hasConfig && dir === root)) return [dir];
  const usual = USUAL_FOLDERS.filter((folder) => isDirectory(join(root, folder)));
  const folders = (config.dirs ?? usual).map((folder) => resolve(root, folder));
  if (folders.length > 0) return folders;
  if (dir !== undefined) return [dir];
  throw new ProjectError(`Name a folder of tasks: ${root} has none of ${USUAL_FOLDERS.join(", ")}`);
}

function unsupportedOptions(config: object): string[] {
  return UNSUPPORTED_OPTIONS.filter((option) => {
    const value = option.split(".").reduce<unknown>((part, key) => part && Reflect.get(part, key), config);
    return Array.isArray(value) ? value.length > 0 : value !== undefined;
  }).map((option) => `The config's ${option} is not supported, and has no effect`);
}

/** Compiles a project's config and task files into one module, which `loadBundle` reads. */
export async function buildProject(options: BuildOptions): Promise<LoadableVersion> {
  const dir = options.dir === undefined ? undefined : resolve(options.dir);
  const configFile = options.configFile ? resolve(options.configFile) : findConfigFile(dir ?? process.cwd());
  const root = configFile ? dirname(configFile) : (dir ?? process.cwd());
  if (!isDirectory(root)) throw new ProjectError(`${root} is not a folder`);
  options.onDirectories?.([root]);
  try {
    const config = configFile ? await readConfig(configFile, options) : {};
    const folders = taskFolders(root, dir, config, configFile !== undefined);
    const { files, directories } = findTaskFiles(root, folders, config.ignorePatterns);
    options.onDirectories?.(directories);
    const loaders = files.map(
      (file) => `[${JSON.stringify(portablePath(root, file))}, () => import(${JSON.stringify(file)})]`,
    );
    const path = join(folderSeeingPackagesOf(root, options.outDir), "tasks.mjs");
    const entry = `${configLoader(configFile)}\nexport const files = [${loaders.join(",\n")}];`;
    const inputs = await compile(entry, root, path, options, config);
    options.onDirectories?.(inputs.map((input) => dirname(input)));
    const hash = createHash("sha256");
    for (const input of inputs.sort())
      hash.update(`\0${portablePath(root, input)}\0`).update(readFileSync(input));
    return {
      bundlePath: path,
      sourceHash: hash.digest("hex"),
      cwd: process.cwd(),
      env: {},
      execArgv: [],
      warnings: unsupportedOptions(config),
      officialSdkFiles: inputs.some((input) => readFileSync(input, "utf8").includes("@trigger.dev/sdk"))
        ? files.map((file) => portablePath(root, file))
        : [],
      importedPackages: [],
    };
  } finally {
    // esbuild would otherwise keep a process of its own for as long as the runner lives.
    await stop();
  }
}
