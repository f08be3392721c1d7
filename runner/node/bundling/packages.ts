import { existsSync, readFileSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { satisfies } from "semver";
import { globSync } from "tinyglobby";
import { upwardsFrom } from "./find-files.ts";

type Ranges = Record<string, string>;

export interface PackageManifest {
  name?: string;
  version?: string;
  type?: string;
  exports?: unknown;
  bin?: string | Ranges;
  scripts?: Ranges;
  os?: string[];
  cpu?: string[];
  libc?: string[];
  dependencies?: Ranges;
  optionalDependencies?: Ranges;
  peerDependencies?: Ranges;
  bundleDependencies?: string[] | boolean;
  bundledDependencies?: string[] | boolean;
  allowScripts?: Record<string, boolean>;
}

/** A package on this machine: an installed one, or one of the project's workspace. */
export interface Package {
  /** With links followed, so that it identifies the package. */
  dir: string;
  name: string;
  version: string;
  manifest: PackageManifest;
}

export function isInstalled(path: string): boolean {
  return /[\\/]node_modules[\\/]/.test(path);
}

export function readManifest(dir: string): PackageManifest | undefined {
  const path = join(dir, "package.json");
  return existsSync(path) ? JSON.parse(readFileSync(path, "utf8").replace(/^\uFEFF/, "")) : undefined;
}

export function nearestManifest(folder: string): PackageManifest | undefined {
  const dir = upwardsFrom(folder).find((candidate) => existsSync(join(candidate, "package.json")));
  return dir === undefined ? undefined : readManifest(dir);
}

function packageAt(dir: string): Package | undefined {
  const manifest = readManifest(dir);
  if (!manifest?.name) return undefined;
  return { dir: realpathSync(dir), name: manifest.name, version: manifest.version ?? "0.0.0", manifest };
}

/** The package that holds a file. An installed one may have further manifests in its own folders. */
export function packageHolding(file: string): Package | undefined {
  const installedAt = /^.*[\\/]node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(file)?.[0];
  if (installedAt) return packageAt(installedAt);
  return upwardsFrom(join(file, "..")).map(packageAt).find(Boolean);
}

/** The package that Node would find under a name, if it is there and within the range. */
export function findPackage(name: string, from: string, range?: string): Package | undefined {
  for (const folder of upwardsFrom(from)) {
    const found = packageAt(join(folder, "node_modules", name));
    if (!found) continue;
    return range === undefined || range === "latest" || satisfies(found.version, range) ? found : undefined;
  }
  return undefined;
}

/** `@scope/name` of `@scope/name/file`. */
export function packageNameOf(specifier: string): string {
  return specifier.split("/", specifier.startsWith("@") ? 2 : 1).join("/");
}

export function dependenciesOf({ manifest }: Package): Ranges {
  return { ...manifest.peerDependencies, ...manifest.dependencies, ...manifest.optionalDependencies };
}

export function hasBuiltAddon({ dir }: Package): boolean {
  return globSync("**/*.node", { cwd: dir, ignore: ["**/node_modules/**"] }).length > 0;
}

export function hasAddonSource({ dir }: Package): boolean {
  return existsSync(join(dir, "binding.gyp"));
}
