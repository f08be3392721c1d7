import { existsSync, readFileSync, rmSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { init as initLexer } from "es-module-lexer";
import { type BuildFailure, build, formatMessages, type Metafile, type Plugin } from "esbuild";
import type { TidewayConfig } from "../../../sdk/tasks/config.ts";
import { portablePath } from "./find-files.ts";
import { ProjectError } from "./project-error.ts";
import { packageImports, type PackageRules } from "./package-imports.ts";
import { findPackage, isInstalled } from "./packages.ts";
import { Places, placeholder, type UnlinkedBundle } from "./places.ts";
import { refuseMissingExports, sdkImports, type SdkOptions } from "./sdk-imports.ts";
import { keepingLocations, sourceFiles } from "./source-files.ts";
import { OPENTELEMETRY_API, tracedImports } from "./traced-imports.ts";

export interface CompileOptions extends SdkOptions {
  configFile?: string;
  taskFiles?: string[];
  config?: TidewayConfig;
  packages?: PackageRules;
  plugins?: Plugin[];
  /** Where esbuild writes. Plugins may read the output there, and it may put assets beside it. */
  folder: string;
  /** Told of folders whose files matter, as they become known, even if bundling then fails. */
  onDirectories?: (directories: string[]) => void;
}

export interface Compiled extends UnlinkedBundle {
  places: Places;
  officialSdkFiles: string[];
  importedPackages: string[];
}

function entryPoint({
  root,
  configFile,
  taskFiles = [],
  config: { telemetry, instrumentations } = {},
}: CompileOptions): string {
  const load = (file: string): string => `import(${JSON.stringify(`./${portablePath(root, file)}`)})`;
  const loaders = taskFiles.map(
    (file) => `[${JSON.stringify(portablePath(root, file))}, () => ${load(file)}]`,
  );
  const config = configFile ? load(configFile) : "Promise.resolve({})";
  const isTraced = (telemetry?.exporters ?? telemetry?.instrumentations ?? instrumentations) !== undefined;
  const api = isTraced && findPackage(OPENTELEMETRY_API, root) ? `import "${OPENTELEMETRY_API}";` : "";
  return `${api}export const loadConfig = () => ${config}.then((file) => file.default ?? file.config ?? {});
export const files = [${loaders.join(",\n")}];`;
}

/** The files from which an import leads to any of the targets, and the targets themselves. */
function filesReaching({ inputs }: Metafile, targets: string[]): Set<string> {
  const importers = new Map<string, string[]>();
  for (const [file, { imports }] of Object.entries(inputs)) {
    for (const { path } of imports) importers.set(path, [...(importers.get(path) ?? []), file]);
  }
  const reaching = new Set(targets);
  for (const file of reaching) for (const importer of importers.get(file) ?? []) reaching.add(importer);
  return reaching;
}

/** Takes esbuild's output out of the folder, and frees it of where that lies. */
function takeOutput(outfile: string, root: string): UnlinkedBundle {
  const map = JSON.parse(readFileSync(`${outfile}.map`, "utf8")) as { sources: string[] };
  const code = readFileSync(outfile, "utf8");
  for (const path of [outfile, `${outfile}.map`]) rmSync(path);
  const sources = map.sources.map((source) =>
    /^([\w-]+:|<|%3C)/.test(source)
      ? source
      : encodeURI(portablePath(root, resolve(dirname(outfile), decodeURIComponent(source)))),
  );
  return { code, sourceMap: JSON.stringify({ ...map, sources }) };
}

/** Compiles a project's config and task files into one module, which `linkBundle` makes loadable. */
export async function compile(options: CompileOptions): Promise<Compiled> {
  const { root, config = {}, packages = { external: [], added: [] }, plugins = [] } = options;
  const places = new Places(root);
  const officialImporters = new Set<string>();
  const imported = new Set<string>();
  const outfile = join(options.folder, "tasks.mjs");
  await initLexer();
  const { metafile } = await build({
    stdin: { contents: entryPoint(options), resolveDir: root },
    absWorkingDir: root,
    outfile,
    bundle: true,
    format: "esm",
    platform: "node",
    target: options.isPortable ? "node20" : `node${process.versions.node}`,
    conditions: [...(config.build?.conditions ?? []), "trigger.dev"],
    tsconfig: config.tsconfig && resolve(root, config.tsconfig),
    jsx: "automatic",
    loader: { ".js": "jsx", ".mjs": "jsx", ".cjs": "jsx", ".wasm": "copy" },
    keepNames: true,
    sourcemap: "external",
    sourcesContent: false,
    metafile: true,
    logLevel: "silent",
    banner: {
      js: `import { createRequire as __requireFrom } from "node:module"; const require = __requireFrom("${placeholder("path", "project", "index.js")}");`,
    },
    plugins: [
      sdkImports(options, officialImporters),
      tracedImports(),
      ...[...plugins, sourceFiles()].map((plugin) => keepingLocations(plugin, places)),
      packageImports(places, packages, imported),
    ],
  }).catch(async (error: Partial<BuildFailure>) => {
    if (!error.errors) throw error;
    options.onDirectories?.(
      error.errors.flatMap(({ location }) => (location ? dirname(resolve(root, location.file)) : [])),
    );
    const messages = await formatMessages(error.errors, { kind: "error" });
    throw new ProjectError(`The tasks could not be built\n\n${messages.join("").trimEnd()}`);
  });
  const inputs = Object.keys(metafile.inputs).map((path) => resolve(root, path));
  options.onDirectories?.(
    inputs.filter((path) => !isInstalled(path) && existsSync(path)).map((path) => dirname(path)),
  );
  const bundle = takeOutput(outfile, root);
  refuseMissingExports(bundle.code, options.distDir);
  const official = filesReaching(
    metafile,
    [...officialImporters].map((file) => portablePath(root, file)),
  );
  const taskFiles = (options.taskFiles ?? []).map((file) => portablePath(root, file));
  return {
    ...bundle,
    places,
    officialSdkFiles: taskFiles.filter((file) => official.has(file)),
    importedPackages: [...imported].sort(),
  };
}
