import { readFileSync, statSync } from "node:fs";
import { isBuiltin } from "node:module";
import { dirname, extname, join, resolve } from "node:path";
import { parse } from "es-module-lexer";
import {
  dependenciesOf,
  findPackage,
  nearestManifest,
  type Package,
  packageHolding,
  packageNameOf,
} from "./packages.ts";
import { SDK_IMPORT } from "./sdk-imports.ts";

export const LOADABLE = /\.([cm]?js|node)$/;

/** The file that the bundler would take for an import of a package. */
type Resolve = (specifier: string, importer: string) => Promise<string | undefined>;

const isFile = (path: string): boolean => statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
const isReplaced = (specifier: string): boolean => specifier === "server-only" || SDK_IMPORT.test(specifier);

function lex(source: string): ReturnType<typeof parse> | undefined {
  try {
    return parse(source);
  } catch {
    return undefined;
  }
}

/**
 * Tells whether Node can load a package's file as it is. It cannot if the file, or any that it reaches, imports
 * the SDK or `server-only`, which the bundler replaces, or was written for bundlers alone.
 */
export class NodeLoadable {
  readonly #resolve: Resolve;
  readonly #imports = new Map<string, Promise<string[] | "needs bundling">>();
  readonly #moduleFolders = new Map<string, boolean>();
  /** Folders of packages that are known to depend on nothing that the bundler replaces. */
  readonly #independent = new Set<string>();

  constructor(resolveImport: Resolve) {
    this.#resolve = resolveImport;
  }

  isEsModule(file: string): boolean {
    if (extname(file) !== ".js") return extname(file) === ".mjs";
    const folder = dirname(file);
    if (!this.#moduleFolders.has(folder))
      this.#moduleFolders.set(folder, nearestManifest(folder)?.type === "module");
    return this.#moduleFolders.get(folder) === true;
  }

  async canLoad(entry: string): Promise<boolean> {
    const reached = new Set([entry]);
    for (const file of reached) {
      if (!this.#imports.has(file)) this.#imports.set(file, this.#readImports(file));
      const imports = (await this.#imports.get(file)) ?? [];
      if (imports === "needs bundling") return false;
      for (const imported of imports) reached.add(imported);
    }
    return true;
  }

  async #readImports(file: string): Promise<string[] | "needs bundling"> {
    if (!LOADABLE.test(file)) return "needs bundling";
    if (file.endsWith(".node")) return [];
    const source = readFileSync(file, "utf8");
    const lexed = lex(source);
    if (!this.isEsModule(file)) {
      const required = Array.from(source.matchAll(/\brequire\(["']([^"']+)["']\)/g), ([, name = ""]) => name);
      const isMislabelled = lexed?.[3] === true;
      return isMislabelled || required.some(isReplaced) || this.#dependsOnReplaced(packageHolding(file))
        ? "needs bundling"
        : [];
    }
    if (!lexed) return "needs bundling";
    const files: string[] = [];
    for (const imported of lexed[0]) {
      const { specifier } = imported;
      if (!specifier) continue;
      if (isReplaced(specifier)) return "needs bundling";
      // A dynamic import is often of something optional, and an import with attributes is of data.
      if (imported.type === "dynamic" || imported.attributesStart >= 0 || isBuiltin(specifier)) continue;
      const target = specifier.startsWith(".")
        ? resolve(dirname(file), specifier)
        : await this.#resolve(specifier, file);
      if (target === undefined) continue;
      if (!isFile(target) || lacksExtension(specifier, file)) return "needs bundling";
      files.push(target);
    }
    return files;
  }

  /** What CommonJS requires cannot be read reliably from its text, so its manifests stand in. */
  #dependsOnReplaced(start: Package | undefined): boolean {
    if (!start) return false;
    const reached = new Map([[start.dir, start]]);
    for (const found of reached.values()) {
      if (this.#independent.has(found.dir)) continue;
      for (const name of Object.keys(dependenciesOf(found))) {
        if (isReplaced(name)) return true;
        const dependency = findPackage(name, found.dir);
        if (dependency && !reached.has(dependency.dir)) reached.set(dependency.dir, dependency);
      }
    }
    for (const dir of reached.keys()) this.#independent.add(dir);
    return false;
  }
}

/** Such as `next/server`: without `exports`, Node takes the path within a package literally. */
function lacksExtension(specifier: string, importer: string): boolean {
  const name = packageNameOf(specifier);
  if (/^[.#]/.test(specifier) || name === specifier) return false;
  const found = findPackage(name, dirname(importer));
  return (
    found !== undefined && !found.manifest.exports && !isFile(join(found.dir, specifier.slice(name.length)))
  );
}
