import { createHash } from "node:crypto";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { maxSatisfying } from "semver";
import { copyInto, filesIn, packFolder } from "./archive.ts";
import type { Assembly } from "./assemble.ts";
import { runNpm } from "./commands.ts";
import { ProjectError } from "./project-error.ts";
import {
  hasPatchFile,
  isRegistryUrl,
  type NpmLockEntry,
  type ProjectLock,
  readProjectLock,
} from "./lock-files.ts";
import { layOutPackages, requiredNodes, type TreeNode } from "./package-tree.ts";
import {
  findPackage,
  hasAddonSource,
  hasBuiltAddon,
  isInstalled,
  nearestManifest,
  type Package,
} from "./packages.ts";
import { BUNDLE_FOLDER, type VersionRecord } from "./version-folder.ts";

const NEVER_CARRIED = ["**/node_modules/**", "**/.git/**", "**/.env*", "**/.npmrc", "**/.turbo/**"];

type Origin = Pick<NpmLockEntry, "resolved" | "integrity">;

/** Puts a package that no registry has into the version, as an archive that npm can install. */
async function carry({ dir }: Package, folder: string): Promise<Origin> {
  const copy = mkdtempSync(join(tmpdir(), "tideway-package-"));
  try {
    for (const file of filesIn(dir, NEVER_CARRIED)) copyInto(copy, `package/${file}`, join(dir, file));
    const archive = await packFolder(copy, { gzip: false });
    const digest = createHash("sha512").update(archive).digest();
    const path = `${BUNDLE_FOLDER}/${digest.toString("hex", 0, 12)}.tar`;
    mkdirSync(join(folder, BUNDLE_FOLDER), { recursive: true });
    writeFileSync(join(folder, path), archive);
    return { resolved: `file:${path}`, integrity: `sha512-${digest.toString("base64")}` };
  } finally {
    rmSync(copy, { recursive: true, force: true });
  }
}

async function originOf(found: Package, lock: ProjectLock | undefined, folder: string): Promise<Origin> {
  const { name, version, dir } = found;
  if (!isInstalled(dir)) return carry(found, folder);
  if (!lock) return {};
  const locked = lock.packages.filter((entry) => entry.name === name && entry.version === version);
  if (locked.length === 0) {
    // pnpm gives no version for a package that it copied from a folder.
    if (lock.packages.some((entry) => entry.name === name && !entry.isFromRegistry))
      return carry(found, folder);
    throw new ProjectError(
      `${name} ${version} is installed, but is not in ${lock.path}. Install the project's packages again`,
    );
  }
  const isPublished = locked.every((entry) => entry.isFromRegistry) && !hasPatchFile(lock, name, version);
  return isPublished ? { integrity: locked[0]?.integrity } : carry(found, folder);
}

function specOf(name: string, { package: found }: TreeNode): string {
  return name === found.name ? found.version : `npm:${found.name}@${found.version}`;
}

/** Every dependency is given as the exact version that is installed, so overrides and peers hold too. */
function entryOf(node: TreeNode, absent: Record<string, string>): NpmLockEntry {
  const { name, version, manifest } = node.package;
  const specs = (areOptional: boolean): Record<string, string> =>
    Object.fromEntries(
      [...node.dependencies]
        .filter(([, edge]) => edge.isOptional === areOptional)
        .map(([as, edge]) => [as, specOf(as, edge.node)]),
    );
  const { scripts = {}, bin, os, cpu, libc } = manifest;
  const machineFields = {
    bin: typeof bin === "string" ? { [name.replace(/.*\//, "")]: bin } : bin,
    os,
    cpu,
    libc,
  };
  return {
    name,
    version,
    ...machineFields,
    hasInstallScript:
      Boolean(scripts.preinstall ?? scripts.install ?? scripts.postinstall) || hasAddonSource(node.package),
    dependencies: specs(false),
    optionalDependencies: { ...specs(true), ...absent },
  };
}

/** Has npm choose versions for what the project has not installed, so that every runner gets the same ones. */
async function completeLock(folder: string): Promise<void> {
  await runNpm("install --package-lock-only --ignore-scripts --force", folder);
  const path = join(folder, "package-lock.json");
  const lock = JSON.parse(readFileSync(path, "utf8")) as { packages: Record<string, NpmLockEntry> };
  // Each runner uses the registry that it is set up with.
  for (const entry of Object.values(lock.packages)) if (isRegistryUrl(entry.resolved)) delete entry.resolved;
  writeFileSync(path, JSON.stringify(lock));
  rmSync(join(folder, "node_modules"), { recursive: true, force: true });
}

/** Writes the `package.json` and lock file from which a runner installs the packages that the bundle leaves out. */
export async function lockPackages({
  places,
  folder,
  added,
}: Assembly): Promise<Pick<VersionRecord, "packagePaths" | "prebuilt">> {
  const { root } = places;
  const lock = readProjectLock(root);
  const rank = (found: Package): string =>
    `${findPackage(found.name, root)?.dir === found.dir ? 0 : 1} ${found.name} ${found.version}`;
  const wanted = [...places.packages].sort(([a, first], [b, second]) =>
    rank(first) + a < rank(second) + b ? -1 : 1,
  );
  const tree = layOutPackages(
    wanted.map(([, found]) => found),
    Object.keys(added),
  );
  const required = requiredNodes(tree);
  const heldToLock = ([name, range]: [string, string]): [string, string] => {
    const versions = (lock?.packages ?? [])
      .filter((entry) => entry.name === name)
      .map((entry) => entry.version);
    return [name, maxSatisfying(versions, range) ?? range];
  };
  const entries: Record<string, NpmLockEntry> = {};
  const allAbsent: Record<string, string> = {};
  const prebuilt: string[] = [];
  for (const node of tree.nodes) {
    const absent = Object.fromEntries(Object.entries(node.absent).map(heldToLock));
    const origin = await originOf(node.package, lock, folder);
    entries[node.path] = { ...entryOf(node, absent), ...origin, optional: !required.has(node) };
    if (origin.resolved && hasBuiltAddon(node.package)) prebuilt.push(node.path);
    Object.assign(allAbsent, absent);
  }
  const project = nearestManifest(root);
  const own = {
    name: project?.name ?? "tasks",
    version: project?.version,
    dependencies: {
      ...Object.fromEntries([...tree.roots].map(([name, node]) => [name, specOf(name, node)])),
      ...added,
    },
    // npm 10 looks for a missing optional package only if the project itself asks for it.
    optionalDependencies: Object.fromEntries(
      Object.entries(allAbsent).filter(([name]) => !(`node_modules/${name}` in entries || name in added)),
    ),
  };
  writeFileSync(
    join(folder, "package.json"),
    JSON.stringify({ ...own, type: project?.type, allowScripts: project?.allowScripts }),
  );
  writeFileSync(
    join(folder, "package-lock.json"),
    JSON.stringify({ lockfileVersion: 3, packages: { "": own, ...entries } }),
  );
  if (Object.keys({ ...added, ...allAbsent }).length > 0) await completeLock(folder);
  const roots = [...tree.roots.values()];
  return {
    packagePaths: Object.fromEntries(wanted.map(([base], index) => [base, roots[index]?.path ?? ""])),
    prebuilt,
  };
}
