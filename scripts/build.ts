// Builds dist/: the SDK and CLI, the server Worker, and (unless --no-types) the declarations.
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { mkdir, readdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { builtinModules } from "node:module";
import { dirname, join } from "node:path";
import { parseArgs, promisify } from "node:util";
import { type BuildOptions, build } from "esbuild";
import { readIfPresent } from "../cli/dev/files.ts";
import type { ServerManifest } from "../cli/dev/worker-options.ts";
import { packagePath, packageRoot } from "../cli/package.ts";
import { buildDashboard } from "./build-dashboard.ts";
import { LIBRARY_OPTIONS, SDK_ENTRY_POINTS } from "./sdk-bundle.ts";

/** In one graph with the SDK, so that the CLI's runner and a user's `tideway/sdk` load the same modules. */
const OTHER_ENTRY_POINTS = {
  "sdk/preload": "sdk/preload.ts",
  "runner/node/task-process": "runner/node/task-process.ts",
  "runner/node/build-process": "runner/node/build-process.ts",
  "runner/node/check-process": "runner/node/bundling/check-process.ts",
  "cli/main": "cli/main.ts",
  "cli/dev/worker-host": "cli/dev/worker-host.ts",
};

/** Replaces a file in one step, and only if it differs: a server may be reading dist/ meanwhile. */
async function publish(path: string, text: string): Promise<void> {
  if ((await readIfPresent(path)) === text) return;
  await mkdir(dirname(path), { recursive: true });
  const draft = `${path}.${process.pid}.tmp`;
  await writeFile(draft, text, { mode: text.startsWith("#!") ? 0o755 : 0o644 });
  await rename(draft, path);
}

async function bundle(options: BuildOptions): Promise<string[]> {
  const { outputFiles } = await build({
    absWorkingDir: packageRoot,
    bundle: true,
    format: "esm",
    logLevel: "warning",
    ...options,
    write: false,
  });
  // Chunks go first, so that no entry point ever names one that is not there yet.
  const isChunk = (path: string): number => Number(dirname(path) === packagePath("dist/chunks"));
  for (const file of outputFiles.toSorted((a, b) => isChunk(b.path) - isChunk(a.path))) {
    await publish(file.path, file.text);
  }
  return outputFiles.map((file) => file.path);
}

function bundlePackage(): Promise<string[]> {
  return bundle({
    ...LIBRARY_OPTIONS,
    entryPoints: { ...SDK_ENTRY_POINTS, ...OTHER_ENTRY_POINTS },
    outdir: "dist",
  });
}

async function bundleServer(): Promise<void> {
  await buildDashboard();
  await bundle({
    entryPoints: ["workers/index.ts"],
    outfile: "dist/server/index.js",
    conditions: ["workerd", "worker"],
    external: ["cloudflare:*", "node:*", ...builtinModules],
    platform: "browser",
    target: "es2024",
  });
}

async function writeServerManifest(): Promise<void> {
  const configPath = packagePath("wrangler.toml");
  const manifestPath = packagePath("dist/server/manifest.json");
  const source = createHash("sha256")
    .update(await readFile(configPath))
    .update(await readFile(import.meta.filename))
    .digest("hex");
  // Loading Wrangler takes longer than the rest of the build.
  if ((await readIfPresent(manifestPath))?.includes(source)) return;

  const wrangler = await import("wrangler");
  const config = wrangler.unstable_readConfig({ config: configPath }, { hideWarnings: true });
  const { workerOptions } = wrangler.unstable_getMiniflareWorkerOptions({
    ...config,
    hyperdrive: [],
  });
  const { compatibilityDate, compatibilityFlags, durableObjects, r2Buckets } =
    workerOptions as ServerManifest["worker"];
  const manifest: ServerManifest = {
    worker: { name: config.name, compatibilityDate, compatibilityFlags, durableObjects, r2Buckets },
    vars: config.vars as ServerManifest["vars"],
    hyperdriveBindings: config.hyperdrive.map(({ binding }: { binding: string }) => binding),
  };
  await publish(manifestPath, JSON.stringify({ source, ...manifest }, null, 2));
}

/** An installed copy has the bundle but not the source, so it gets a configuration that says so. */
async function writeInstalledConfig(): Promise<void> {
  const config = await readFile(packagePath("wrangler.toml"), "utf8");
  await publish(
    packagePath("dist/server/wrangler.toml"),
    config.replace(/^main = .*$/m, 'main = "index.js"'),
  );
}

async function emitDeclarations(): Promise<void> {
  await rm(packagePath("dist/types"), { recursive: true, force: true });
  const tsc = packagePath("node_modules/typescript/bin/tsc");
  await promisify(execFile)(process.execPath, [tsc, "-p", packagePath("tsconfig.types.json")]);
}

async function removeStaleChunks(current: string[]): Promise<void> {
  const directory = packagePath("dist/chunks");
  for (const name of await readdir(directory)) {
    const path = join(directory, name);
    if (name.endsWith(".js") && !current.includes(path)) await rm(path, { force: true });
  }
}

const { values } = parseArgs({ options: { "no-types": { type: "boolean" } } });
const [packageFiles] = await Promise.all([
  bundlePackage(),
  bundleServer(),
  writeServerManifest(),
  writeInstalledConfig(),
]);
if (!values["no-types"]) await Promise.all([emitDeclarations(), removeStaleChunks(packageFiles)]);
