import { existsSync, readFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { dirname, extname, join } from "node:path";
import { pathToFileURL } from "node:url";
import type { BuildFailure, Plugin } from "esbuild";

const SDK_IMPORT = /^(?:tideway|@tideway\/sdk|@trigger\.dev\/sdk)(?:\/(.*))?$/;
const SDK_ROOT_NAMES = ["", "sdk", "v3"];
const INSTALLED = /[\\/]node_modules[\\/]/;
const LOADABLE = /\.([cm]?js|node)$/;
const OWN_LOCATION = /\b(import\.meta\.(url|dirname|filename)|__dirname|__filename)\b/;
const COMMONJS = "commonjs-package";

/** Points `tideway/*`, `@tideway/sdk` and `@trigger.dev/sdk` at the runner's own SDK, which need not be installed. */
export function sdkAlias(distDir: string): Plugin {
  return {
    name: "sdk-alias",
    setup(build) {
      build.onResolve({ filter: SDK_IMPORT }, ({ path, kind }) => {
        const name = SDK_IMPORT.exec(path)?.[1] ?? "";
        const base = join(distDir, "sdk", SDK_ROOT_NAMES.includes(name) ? "" : name);
        const file = [join(base, "index.js"), `${base}.js`].find((candidate) => existsSync(candidate));
        if (!file) return { errors: [{ text: `Tideway has no counterpart of ${path}` }] };
        // A CommonJS file cannot require an ES module on Node 20, so it gets a bundled copy.
        return kind === "require-call" ? { path: file } : { path: pathToFileURL(file).href, external: true };
      });
    },
  };
}

function isEsModule(path: string): boolean {
  if (extname(path) !== ".js") return extname(path) === ".mjs";
  for (let directory = dirname(path); directory !== dirname(directory); directory = dirname(directory)) {
    const manifest = join(directory, "package.json");
    if (existsSync(manifest)) return JSON.parse(readFileSync(manifest, "utf8")).type === "module";
  }
  return false;
}

/**
 * Leaves installed packages where they are, so that native modules and their data files work, and names them
 * by absolute path, so that the bundle can be anywhere. The project's own packages are bundled, unless
 * `external` names them.
 */
export function installedPackages(external: string[] = []): Plugin {
  return {
    name: "installed-packages",
    setup(build) {
      build.onResolve(
        { filter: /^[^./]/ },
        async ({ path, kind, resolveDir, importer, namespace, pluginData }) => {
          if (namespace === COMMONJS || pluginData === "resolving") return undefined;
          const found = await build.resolve(path, { kind, resolveDir, importer, pluginData: "resolving" });
          if (found.errors.length > 0 || !LOADABLE.test(found.path)) return undefined;
          const isNamed = external.some((name) => path === name || path.startsWith(`${name}/`));
          if (!isNamed && !INSTALLED.test(found.path)) return undefined;
          if (!isEsModule(found.path)) return { path: found.path, namespace: COMMONJS };
          return kind === "require-call"
            ? undefined
            : { path: pathToFileURL(found.path).href, external: true };
        },
      );
      // Node sees only some of a CommonJS module's names from an import; through `require`, esbuild sees all.
      build.onLoad({ filter: /./, namespace: COMMONJS }, ({ path }) => ({
        contents: `module.exports = require(${JSON.stringify(path)});`,
      }));
      build.onResolve({ filter: /./, namespace: COMMONJS }, ({ path }) => ({ path, external: true }));
    },
  };
}

/** Keeps `import.meta.url` and its kin pointing at each source file, and not at the bundle. */
export function ownLocations(): Plugin {
  return {
    name: "own-locations",
    setup(build) {
      build.onLoad({ filter: /\.([cm]?[jt]s|[jt]sx)$/, namespace: "file" }, async ({ path }) => {
        if (!OWN_LOCATION.test(await readFile(path, "utf8"))) return undefined;
        const [file, directory, url] = [path, dirname(path), pathToFileURL(path).href].map((text) =>
          JSON.stringify(text),
        ) as [string, string, string];
        const { absWorkingDir, platform, tsconfig, jsx } = build.initialOptions;
        // A build, since a mere transform would not read the file's tsconfig.json.
        const compiled = build.esbuild.build({
          entryPoints: [path],
          outfile: `${path}.js`,
          write: false,
          absWorkingDir,
          platform,
          tsconfig,
          jsx,
          sourcemap: "inline",
          logLevel: "silent",
          define: {
            "import.meta.url": url,
            "import.meta.filename": file,
            "import.meta.dirname": directory,
            __filename: file,
            __dirname: directory,
          },
        });
        return compiled.then(
          ({ outputFiles }) => ({ contents: outputFiles[0]?.text, loader: "js" }),
          ({ errors }: BuildFailure) => ({ errors }),
        );
      });
    },
  };
}
