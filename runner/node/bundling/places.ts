// A compiled bundle holds no path of this machine. It names each file outside itself by a placeholder: a base
// (the project, the runner's SDK or a package) and a path within that. Linking fills the placeholders in, once
// it is known where the bases lie.
import { createHash } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { join, sep } from "node:path";
import { pathToFileURL } from "node:url";
import { portablePath } from "./find-files.ts";
import { hasAddonSource, hasBuiltAddon, isInstalled, type Package, packageHolding } from "./packages.ts";

type Form = "url" | "path";

const PLACEHOLDER = /@@tideway:(url|path):(\w+):([\da-f]*)@@/g;

export function placeholder(form: Form, base: string, path: string): string {
  return `@@tideway:${form}:${base}:${Buffer.from(path).toString("hex")}@@`;
}

/** Gives out placeholders for one project, and records what they name. */
export class Places {
  readonly root: string;
  /** By the name of their base. */
  readonly packages = new Map<string, Package>();
  /** Files of the project that are read, and not imported, so a deployed version must carry them. */
  readonly files = new Set<string>();
  readonly #isNative = new Map<string, boolean>();

  constructor(root: string) {
    this.root = root;
  }

  /** The package that holds a file, unless the file is the project's own. */
  otherPackageOf(file: string): Package | undefined {
    const found = packageHolding(file);
    return found && !`${this.root}${sep}`.startsWith(`${found.dir}${sep}`) ? found : undefined;
  }

  /** As `otherPackageOf`, if it must stay whole on disk: it is installed, or has a native addon. */
  wholePackageOf(file: string): Package | undefined {
    const found = this.otherPackageOf(file);
    if (!found || isInstalled(file)) return found;
    if (!this.#isNative.has(found.dir))
      this.#isNative.set(found.dir, hasAddonSource(found) || hasBuiltAddon(found));
    return this.#isNative.get(found.dir) ? found : undefined;
  }

  /** Returns the name of its base. */
  addPackage(found: Package): string {
    const base = createHash("sha256").update(portablePath(this.root, found.dir)).digest("hex").slice(0, 16);
    this.packages.set(base, found);
    return base;
  }

  placeholderOf(form: Form, path: string, holder: Package | undefined): string {
    const base = holder ? this.addPackage(holder) : "project";
    return placeholder(form, base, portablePath(holder?.dir ?? this.root, path));
  }
}

export interface UnlinkedBundle {
  code: string;
  /** Its sources are relative to the project. */
  sourceMap: string;
}

/** A deployed version has no folder above its own, so `../shared/a.txt` lies at `shared/a.txt`. */
export function pathInVersion(path: string): string {
  return path.replace(/^(\.\.(\/|$))+/, "");
}

/** Writes a bundle that Node can load, and returns its path. */
export function linkBundle(
  { code, sourceMap }: UnlinkedBundle,
  folder: string,
  locate: (base: string, path: string) => string,
): string {
  const linked = code.replace(PLACEHOLDER, (_, form: Form, base: string, hex: string) => {
    const path = locate(base, Buffer.from(hex, "hex").toString());
    // It may stand in a string of any kind.
    return (form === "url" ? pathToFileURL(path).href : path).replace(
      /[\\"'`$\n\r]/g,
      (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, "0")}`,
    );
  });
  const path = join(folder, "tasks.mjs");
  const sourceRoot = pathToFileURL(join(locate("project", ""), "/")).href;
  mkdirSync(folder, { recursive: true });
  writeFileSync(`${path}.map`, JSON.stringify({ ...JSON.parse(sourceMap), sourceRoot }));
  writeFileSync(path, `${linked}\n//# sourceMappingURL=tasks.mjs.map\n`);
  return path;
}
