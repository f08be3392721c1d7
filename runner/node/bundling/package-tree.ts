// Whichever package manager a project uses, what it has installed is what its lock file resolved to. So the
// tree for a deployed version is read from the disk, and laid out again in the way that npm installs.
import { MAX_PACKAGE_NESTING } from "../../../shared/limits.ts";
import { ProjectError } from "./project-error.ts";
import { dependenciesOf, findPackage, type Package } from "./packages.ts";

export interface TreeNode {
  /** Such as `node_modules/a/node_modules/b`. */
  path: string;
  package: Package;
  /** By the name under which each is imported. */
  dependencies: Map<string, { node: TreeNode; isOptional: boolean }>;
  /** Optional dependencies that are not installed here, such as binaries for other machines, with their ranges. */
  absent: Record<string, string>;
  /** The paths of the folders in which its imports are looked for, nearest first. */
  scopes: string[];
}

export interface PackageTree {
  /** The packages that were asked for, by the name of their folder. */
  roots: Map<string, TreeNode>;
  nodes: TreeNode[];
}

/** `wanted` is in order of each package's claim to its own name. `reserved` names are left free. */
export function layOutPackages(wanted: Package[], reserved: string[]): PackageTree {
  const placed = new Map<string, TreeNode>();
  const place = (found: Package, name: string, scopes: string[]): TreeNode => {
    if (scopes.length > MAX_PACKAGE_NESTING)
      throw new ProjectError(`The versions of ${name} depend on each other in a circle`);
    const path = `${scopes[0]}node_modules/${name}`;
    const node = {
      path,
      package: found,
      dependencies: new Map(),
      absent: {},
      scopes: [`${path}/`, ...scopes],
    };
    placed.set(path, node);
    return node;
  };
  const roots = new Map<string, TreeNode>();
  for (const found of wanted) {
    const isTaken = roots.has(found.name) || reserved.includes(found.name);
    const name = isTaken ? `${found.name}--${roots.size}` : found.name;
    roots.set(name, place(found, name, [""]));
  }
  // Breadth first, so that a package is placed before anything below it looks for it.
  for (const node of placed.values()) {
    const { dir, manifest } = node.package;
    const carried = manifest.bundleDependencies ?? manifest.bundledDependencies;
    for (const [name, range] of Object.entries(dependenciesOf(node.package))) {
      if (Array.isArray(carried) ? carried.includes(name) : carried) continue;
      const isOptional = name in (manifest.optionalDependencies ?? {});
      const found = findPackage(name, dir);
      if (!found) {
        if (isOptional) node.absent[name] = range;
        else if (name in (manifest.dependencies ?? {})) {
          throw new ProjectError(`${node.package.name} needs ${name}, which is not installed`);
        }
        continue;
      }
      const visible = node.scopes.map((scope) => placed.get(`${scope}node_modules/${name}`)).find(Boolean);
      const scopes = visible || reserved.includes(name) ? node.scopes : [""];
      node.dependencies.set(name, {
        node: visible?.package.dir === found.dir ? visible : place(found, name, scopes),
        isOptional,
      });
    }
  }
  return { roots, nodes: [...placed.values()] };
}

/** The nodes without which the roots cannot be installed. */
export function requiredNodes({ roots }: PackageTree): Set<TreeNode> {
  const required = new Set(roots.values());
  for (const { dependencies } of required) {
    for (const { node, isOptional } of dependencies.values()) if (!isOptional) required.add(node);
  }
  return required;
}
