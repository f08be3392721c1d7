import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { valid } from "semver";
import { parseAllDocuments } from "yaml";
import { upwardsFrom } from "./find-files.ts";

export interface LockedPackage {
  name: string;
  version: string;
  integrity?: string;
  /** False for one that came from Git, a file or a URL, or that is patched. */
  isFromRegistry: boolean;
}

export interface ProjectLock {
  path: string;
  packages: LockedPackage[];
}

export interface NpmLockEntry {
  name?: string;
  version?: string;
  resolved?: string;
  integrity?: string;
  hasInstallScript?: boolean;
  optional?: boolean;
  dependencies?: Record<string, string>;
  optionalDependencies?: Record<string, string>;
}

interface PnpmLock {
  packages?: Record<string, { name?: string; version?: string; resolution?: { integrity?: string } }>;
  patchedDependencies?: Record<string, unknown>;
}

export function isRegistryUrl(url: string | undefined): boolean {
  return url === undefined || /^https?:.*\/-\//.test(url);
}

function readNpmLock(text: string): LockedPackage[] {
  const { packages = {} } = JSON.parse(text) as { packages?: Record<string, NpmLockEntry> };
  return Object.entries(packages).flatMap(([path, { name, version, resolved, integrity }]) => {
    const installedAs = /.*node_modules\/(.*)/.exec(path)?.[1];
    if (installedAs === undefined || version === undefined) return [];
    return { name: name ?? installedAs, version, integrity, isFromRegistry: isRegistryUrl(resolved) };
  });
}

function readPnpmLock(text: string): LockedPackage[] {
  return parseAllDocuments(text).flatMap((document) => {
    const { packages = {}, patchedDependencies = {} } = (document.toJS() ?? {}) as PnpmLock;
    return Object.entries(packages).map(([key, entry]) => {
      // `name@1.0.0`, and in older formats `/name@1.0.0(peer)` or `/name/1.0.0_peer`.
      const [, keyName = "", source = ""] = /^\/?((?:@[^/]+\/)?[^@/]+)[@/]([^(_]*)/.exec(key) ?? [];
      const { name = keyName, version = source } = entry;
      const isPatched = Object.keys(patchedDependencies).some((patch) => `${patch}@`.startsWith(`${name}@`));
      return {
        name,
        version,
        integrity: entry.resolution?.integrity,
        isFromRegistry: valid(source) !== null && !isPatched,
      };
    });
  });
}

/** Yarn 1 has a format of its own and later ones have YAML, but both give a block of fields to each package. */
function readYarnLock(text: string): LockedPackage[] {
  return text.split(/\r?\n(?=\S)/).flatMap((block) => {
    const field = (name: string): string | undefined =>
      new RegExp(`^  ${name}:? "?([^"\\r\\n]+)`, "m").exec(block)?.[1];
    const [version, resolution] = [field("version"), field("resolution")];
    const name = /^"?(?:@?[^@]+@npm:(?=@?[a-z][^@,"]*@))?(@?[^@]+)@/.exec(resolution ?? block)?.[1];
    if (name === undefined || version === undefined) return [];
    const isFromRegistry = resolution ? /@npm:|builtin</.test(resolution) : isRegistryUrl(field("resolved"));
    return { name, version, integrity: field("integrity"), isFromRegistry };
  });
}

const READERS = {
  "pnpm-lock.yaml": readPnpmLock,
  "yarn.lock": readYarnLock,
  "npm-shrinkwrap.json": readNpmLock,
  "package-lock.json": readNpmLock,
};

/** The nearest lock file in or above the project. If one folder has several, all count. */
export function readProjectLock(root: string): ProjectLock | undefined {
  for (const folder of upwardsFrom(root)) {
    const found = Object.entries(READERS)
      .map(([name, read]) => ({ path: join(folder, name), read }))
      .filter(({ path }) => existsSync(path));
    const packages = found.flatMap(({ path, read }) => read(readFileSync(path, "utf8")));
    if (found[0]) return packages.length > 0 ? { path: found[0].path, packages } : undefined;
  }
  return undefined;
}

/** Whether `patch-package` changes it after each install. */
export function hasPatchFile({ path }: ProjectLock, name: string, version: string): boolean {
  return existsSync(join(dirname(path), "patches", `${name.replace("/", "+")}+${version}.patch`));
}
