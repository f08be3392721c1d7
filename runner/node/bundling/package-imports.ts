import { isBuiltin } from "node:module";
import { dirname } from "node:path";
import type { OnResolveArgs, OnResolveResult, Plugin, PluginBuild } from "esbuild";
import { noteFile } from "./files-read.ts";
import { matchesGlob, portablePath } from "./find-files.ts";
import { LOADABLE, NodeLoadable } from "./node-loadable.ts";
import { isInstalled, type Package, packageNameOf } from "./packages.ts";
import type { Places } from "./places.ts";

const COMMONJS = "commonjs";
const EMPTY = "empty";
const RESOLVING = "resolving";

export interface PackageRules {
  /** Packages that Node must load as they are: names, or globs of names. */
  external: string[];
  /** Packages that the project lacks, and that are installed for a build extension. */
  added: string[];
}

async function resolveFile(
  build: PluginBuild,
  path: string,
  importer: string,
  { kind = "import-statement", resolveDir = dirname(importer) }: Partial<OnResolveArgs> = {},
): Promise<string | undefined> {
  const found = await build.resolve(path, { kind, resolveDir, importer, pluginData: RESOLVING });
  return found.errors.length > 0 || found.external || found.namespace !== "file" ? undefined : found.path;
}

/**
 * Leaves installed packages and native addons where they are, so that their binaries and data files work. The
 * project's other packages are bundled, and so is any that Node could not load as it is.
 */
export function packageImports(places: Places, rules: PackageRules, imported: Set<string>): Plugin {
  return {
    name: "package-imports",
    setup(build) {
      const node = new NodeLoadable((specifier, importer) => resolveFile(build, specifier, importer));
      const leave = (file: string, holder: Package | undefined, isRequired: boolean): OnResolveResult => {
        if (!holder) noteFile(places, file);
        const isModule = node.isEsModule(file);
        const reference = places.placeholderOf(isModule ? "url" : "path", file, holder);
        if (isModule && !isRequired) return { path: reference, external: true };
        // Node sees only some of a CommonJS module's names from an import; through `require`, esbuild sees all.
        // And early releases of Node 20 cannot require an ES module, so its import is moved to the top.
        const name = JSON.stringify(reference);
        const pluginData = isModule
          ? `import * as all from ${name}; export * from ${name}; export default all.default;`
          : `module.exports = require(${name});`;
        return { path: portablePath(places.root, file), namespace: COMMONJS, pluginData };
      };
      build.onLoad({ filter: /./, namespace: COMMONJS }, ({ pluginData }) => ({ contents: pluginData }));
      build.onResolve({ filter: /./, namespace: COMMONJS }, ({ path }) => ({ path, external: true }));

      // It exists to throw outside a React server, and is often not installed at all.
      build.onResolve({ filter: /^server-only$/ }, ({ path }) => ({ path, namespace: EMPTY }));
      build.onLoad({ filter: /./, namespace: EMPTY }, () => ({ contents: "export default true;" }));

      build.onResolve({ filter: /^[^./]|\.node$/ }, async (args) => {
        const { path, kind, importer, pluginData } = args;
        if (pluginData === RESOLVING || isBuiltin(path) || kind === "require-resolve") return undefined;
        const name = packageNameOf(path);
        if (rules.added.includes(name)) return { path, external: true };
        const file = await resolveFile(build, path, importer, args);
        if (file === undefined) {
          // An installed package may mention a peer that it can do without, and Node would not object.
          return isInstalled(importer) && kind !== "import-statement" ? { path, external: true } : undefined;
        }
        const whole = places.wholePackageOf(file);
        if (whole) imported.add(whole.name);
        if (!LOADABLE.test(file)) return undefined;
        const isRequired = kind === "require-call";
        if (rules.external.some((glob) => matchesGlob(name, glob) || `${path}/`.startsWith(`${glob}/`))) {
          return leave(file, places.otherPackageOf(file), isRequired);
        }
        const isLeft = file.endsWith(".node") || (whole !== undefined && (await node.canLoad(file)));
        return isLeft ? leave(file, whole, isRequired) : undefined;
      });
    },
  };
}
