import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { filesIn } from "./archive.ts";
import { type Assembly, assemble, type BuildOptions, hashVersion, linkInPlace } from "./assemble.ts";
import { cached, defaultCacheDir } from "./cache.ts";
import { programFolderOf, runBuildCommands, runNpm } from "./commands.ts";
import { nodeEnvOf } from "./environment.ts";
import { isDirectory, upwardsFrom } from "./find-files.ts";
import { checkHost } from "./host.ts";
import type { LoadableVersion } from "./loadable-version.ts";
import { BUNDLE_FOLDER, conditionFlags } from "./version-folder.ts";

export type { BuildOptions, ProjectLocation } from "./assemble.ts";

function link(target: string, path: string): void {
  if (existsSync(path) || !existsSync(target)) return;
  mkdirSync(dirname(path), { recursive: true });
  symlinkSync(target, path, isDirectory(target) ? "junction" : "file");
}

/** Makes all that is in `source` appear in `folder` too, beside what is there. */
function overlay(source: string, folder: string): void {
  for (const name of readdirSync(source)) {
    const [from, to] = [join(source, name), join(folder, name)];
    if (name === "node_modules") continue;
    if (isDirectory(from) && isDirectory(to)) overlay(from, to);
    else link(from, to);
  }
}

/** Whether extensions have made a file that the working directory does not have. */
function hasOwnFiles(folder: string, cwd: string): boolean {
  return filesIn(folder, [BUNDLE_FOLDER, "node_modules"]).some((file) => {
    const own = join(cwd, file);
    return !existsSync(own) || !readFileSync(own).equals(readFileSync(join(folder, file)));
  });
}

/** Gives the version's folder the packages that extensions expect in it. Returns the cache entry, if any. */
async function providePackages({ added, folder, places }: Assembly): Promise<string | undefined> {
  const entry =
    Object.keys(added).length === 0
      ? undefined
      : await cached(defaultCacheDir(), added, (target) => {
          writeFileSync(join(target, "package.json"), JSON.stringify({ private: true, dependencies: added }));
          return runNpm("install", target);
        });
  for (const name of Object.keys(added))
    link(join(entry ?? "", "node_modules", name), join(folder, "node_modules", name));
  for (const { name, dir } of places.packages.values()) {
    if (!isDirectory(join(folder, "node_modules", name))) link(dir, join(folder, "node_modules", name));
  }
  return entry;
}

/** Builds a project to run where it lies, on its own files and installed packages. */
export async function buildProject(options: BuildOptions): Promise<LoadableVersion> {
  const assembly = await assemble(options, { isPortable: false });
  const { folder, places, setup, added, variables, warnings } = assembly;
  const packages = [...places.packages.values()].map(({ name, version }) => `${name}@${version}`).sort();
  const sourceHash = hashVersion(folder, [assembly.code, assembly.sourceMap, packages, added, setup]);
  const needsPackages = setup.commands.length > 0 || Object.keys(added).length > 0;
  const cacheEntry = needsPackages ? await providePackages(assembly) : undefined;
  const programFolders = [...(cacheEntry ? [cacheEntry] : []), ...upwardsFrom(places.root)]
    .map(programFolderOf)
    .filter(isDirectory);
  await runBuildCommands(setup.commands, folder, variables, programFolders);
  for (const { command } of assembly.migrations) warnings.push(`Only \`tideway deploy\` runs \`${command}\``);
  const host = checkHost(setup, folder);
  const cwd = hasOwnFiles(folder, process.cwd()) ? folder : process.cwd();
  if (cwd === folder) overlay(process.cwd(), folder);
  return {
    bundlePath: linkInPlace(assembly, join(folder, BUNDLE_FOLDER), options.distDir),
    sourceHash,
    cwd,
    // NODE_PATH lets `require` find the added packages, as an import does from the bundle's place.
    env: { ...variables, ...host.env, ...(cacheEntry && { NODE_PATH: join(cacheEntry, "node_modules") }) },
    execArgv: conditionFlags(setup),
    nodeEnv: nodeEnvOf(options.client),
    programFolders,
    cacheEntry,
    warnings: [...warnings, ...host.warnings],
    officialSdkFiles: assembly.officialSdkFiles,
    importedPackages: assembly.importedPackages,
  };
}
