import { readFile } from "node:fs/promises";
import { dirname } from "node:path";
import type { BuildFailure, OnLoadResult, Plugin, PluginBuild } from "esbuild";
import { getTsconfig, parseTsconfig, type TsConfigJson } from "get-tsconfig";
import { messageOf } from "../../../shared/failure.ts";
import { noteFilesRead } from "./files-read.ts";
import type { Places } from "./places.ts";

const SOURCE_FILE = /\.([cm]?[jt]s|[jt]sx)$/;
const OWN_LOCATION = /\b(import\.meta\.(url|dirname|filename)|__dirname|__filename|require\.resolve)\b/;
const MAY_HAVE_DECORATOR = /(^|[\s({,;])@[\w(]/;

/** esbuild knows no types, so it cannot emit `design:type` and its kin. SWC does, as `tsc` would for one file. */
async function withDecoratorMetadata(
  path: string,
  source: string,
  options: TsConfigJson.CompilerOptions,
): Promise<OnLoadResult> {
  const { transformSync } = (await import("@swc/wasm")).default;
  const isModern = /^es(next|202[2-9])$/i.test(options.target ?? "esnext");
  try {
    const { code } = transformSync(source, {
      sourceMaps: "inline",
      sourceFileName: path,
      swcrc: false,
      jsc: {
        target: "es2022",
        parser: { syntax: "typescript", decorators: true, tsx: path.endsWith("x") },
        transform: {
          legacyDecorator: true,
          decoratorMetadata: true,
          useDefineForClassFields: options.useDefineForClassFields ?? isModern,
          react: { runtime: "automatic", importSource: options.jsxImportSource },
        },
      },
    });
    return { contents: code, loader: "js" };
  } catch (error) {
    return { errors: [{ text: messageOf(error) }] };
  }
}

/** Keeps `import.meta.url`, `require.resolve` and their kin relative to the source file, and not to the bundle. */
async function withOwnLocation(
  build: PluginBuild,
  places: Places,
  path: string,
  loaded: OnLoadResult,
): Promise<OnLoadResult> {
  const source = Buffer.from(loaded.contents ?? "").toString();
  if (!OWN_LOCATION.test(source)) return loaded;
  const holder = places.wholePackageOf(path);
  if (!holder) noteFilesRead(places, path, source);
  const file = JSON.stringify(places.placeholderOf("path", path, holder));
  const folder = JSON.stringify(places.placeholderOf("path", dirname(path), holder));
  const { absWorkingDir, platform, tsconfig, jsx, loader } = build.initialOptions;
  const given: Plugin = {
    name: "given",
    setup: (inner) => inner.onLoad({ filter: /./ }, () => ({ contents: source, loader: loaded.loader })),
  };
  // A build, since a mere transform would not read the file's tsconfig.json.
  const compiled = build.esbuild.build({
    entryPoints: [path],
    outfile: `${path}.js`,
    write: false,
    absWorkingDir,
    platform,
    tsconfig,
    jsx,
    loader,
    sourcemap: "inline",
    logLevel: "silent",
    plugins: [given],
    banner: { js: `var __resolveHere = (...args) => __requireFrom(${file}).resolve(...args);` },
    define: {
      "import.meta.url": JSON.stringify(places.placeholderOf("url", path, holder)),
      "import.meta.filename": file,
      "import.meta.dirname": folder,
      "require.resolve": "__resolveHere",
      __filename: file,
      __dirname: folder,
    },
  });
  return compiled.then(
    ({ outputFiles }) => ({ ...loaded, contents: outputFiles[0]?.text, loader: "js" }),
    ({ errors }: BuildFailure) => ({ errors }),
  );
}

/** Only one plugin loads each file, so what another plugin loads is given its own location too. */
export function keepingLocations(plugin: Plugin, places: Places): Plugin {
  return {
    name: plugin.name,
    setup: (build) =>
      plugin.setup({
        ...build,
        onLoad: (options, load) =>
          build.onLoad(options, async (args) => {
            const loaded = await load(args);
            const isSource = args.namespace === "file" && SOURCE_FILE.test(args.path);
            const isCode = /^(default|[jt]sx?)$/.test(loaded?.loader ?? "js");
            return loaded && isSource && isCode ? withOwnLocation(build, places, args.path, loaded) : loaded;
          }),
      }),
  };
}

/** Loads the files that esbuild alone would get wrong. It must be wrapped by `keepingLocations`. */
export function sourceFiles(): Plugin {
  const cache = new Map<string, string>();
  return {
    name: "source-files",
    setup(build) {
      const { tsconfig } = build.initialOptions;
      const optionsFor = (path: string): TsConfigJson.CompilerOptions | undefined => {
        try {
          return (tsconfig ? parseTsconfig(tsconfig, cache) : getTsconfig(path, undefined, cache)?.config)
            ?.compilerOptions;
        } catch {
          // It may extend a package that a production install lacks, which esbuild lets pass too.
          return undefined;
        }
      };
      build.onLoad({ filter: SOURCE_FILE, namespace: "file" }, async ({ path }) => {
        // Yarn may keep a file in an archive, which only esbuild can read.
        const source = await readFile(path, "utf8").catch(() => "");
        const options = /tsx?$/.test(path) && MAY_HAVE_DECORATOR.test(source) ? optionsFor(path) : undefined;
        if (options?.emitDecoratorMetadata) return withDecoratorMetadata(path, source, options);
        return OWN_LOCATION.test(source) ? { contents: source, loader: "default" } : undefined;
      });
    },
  };
}
