import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { parse } from "es-module-lexer";
import type { Plugin } from "esbuild";
import { alternativeTo } from "./alternatives.ts";
import { ProjectError } from "./project-error.ts";
import { placeholder } from "./places.ts";

export const SDK_IMPORT = /^(?:tideway|@tideway\/sdk|@trigger\.dev\/sdk)(?:\/(.*))?$/;
const ROOT_NAMES = ["", "sdk", "v3"];
const REQUIRED = "sdk";
const COPIED = "sdk-copy";
/** The SDK's optional peers, by the entry point that imports them. */
const PEERS: Record<string, string[]> = {
  "ai/index.js": ["ai"],
  "chat/index.js": ["ai", "react"],
  "chat/react.js": ["ai", "react"],
  "chat/transport.js": ["ai"],
  "react/index.js": ["react"],
};

const adviceFor = (name: string): string => alternativeTo(name) ?? "see docs/compatibility.md";

export interface SdkOptions {
  distDir: string;
  root: string;
  /** A runner of deployed versions has none of the SDK's peers, so the parts that need one go into the bundle. */
  isPortable: boolean;
}

function packageFrom(folder: string, name: string): string | undefined {
  try {
    return createRequire(join(folder, "index.js")).resolve(`${name}/package.json`);
  } catch {
    return undefined;
  }
}

/** The runner's SDK would find another version of this peer than the project does, or none. */
function isProjectsOwn(peer: string, root: string, distDir: string): boolean {
  const own = packageFrom(root, peer);
  return own !== undefined && own !== packageFrom(distDir, peer);
}

/** Points `tideway/*`, `@tideway/sdk` and `@trigger.dev/sdk` at the runner's own SDK, which need not be installed. */
export function sdkImports(
  { distDir, root, isPortable }: SdkOptions,
  officialImporters: Set<string>,
): Plugin {
  return {
    name: "sdk-imports",
    setup(build) {
      build.onResolve({ filter: SDK_IMPORT }, ({ path, kind, importer }) => {
        if (path.startsWith("@trigger.dev/")) officialImporters.add(importer);
        // The official entry point of that name needs no React.
        const name = path === "@trigger.dev/sdk/chat" ? "chat/transport" : (SDK_IMPORT.exec(path)?.[1] ?? "");
        const candidates = ROOT_NAMES.includes(name) ? ["index.js"] : [`${name}/index.js`, `${name}.js`];
        const file = candidates.find((candidate) => existsSync(join(distDir, "sdk", candidate)));
        if (!file) return { errors: [{ text: `Tideway has no counterpart of ${path}: ${adviceFor(name)}` }] };
        const needsCopy = (peer: string): boolean => isPortable || isProjectsOwn(peer, root, distDir);
        if (PEERS[file]?.some(needsCopy)) return { path: file, namespace: COPIED };
        // Early releases of Node 20 cannot require an ES module, so its import is moved to the top.
        if (kind === "require-call") return { path: file, namespace: REQUIRED };
        return { path: placeholder("url", "sdk", file), external: true };
      });
      build.onLoad({ filter: /./, namespace: REQUIRED }, ({ path }) => ({
        contents: `export * from "${placeholder("url", "sdk", path)}";`,
      }));
      build.onResolve({ filter: /./, namespace: REQUIRED }, ({ path }) => ({ path, external: true }));
      build.onLoad({ filter: /./, namespace: COPIED }, async ({ path }) => {
        const { outputFiles } = await build.esbuild.build({
          entryPoints: [join(distDir, "sdk", path)],
          external: PEERS[path],
          bundle: true,
          format: "esm",
          platform: "node",
          // This drops the comments that name this machine's paths.
          minifyWhitespace: true,
          write: false,
        });
        return { contents: outputFiles[0]?.text, resolveDir: root };
      });
    },
  };
}

/** Only names that are known to be lacking, since the text of a string could look like a member too. */
function lackingMembersOf(namespace: string, code: string): string[] {
  const uses = code.matchAll(new RegExp(`(?<![\\w$./"'-])${namespace}\\.(\\w+)`, "g"));
  return Array.from(uses, ([, name = ""]) => name).filter(alternativeTo);
}

/** Node would name only the first missing import, and not its file. */
export function refuseMissingExports(code: string, distDir: string): void {
  const exported = new Map<string, Set<string>>();
  const missing = new Set<string>();
  let source = "";
  // esbuild heads each file's code with its path, and keeps the file's imports under that.
  const pattern = /^\/\/ (.+)$|^import (?:\{([^}]*)\}|\* as (\w+)) from "@@tideway:url:sdk:(\w+)@@"/gm;
  for (const [, heading, names = "", namespace, hex = ""] of code.matchAll(pattern)) {
    if (heading) {
      source = heading;
      continue;
    }
    if (!exported.has(hex)) {
      const [, exports] = parse(
        readFileSync(join(distDir, "sdk", Buffer.from(hex, "hex").toString()), "utf8"),
      );
      exported.set(hex, new Set(exports.flatMap((entry) => ("name" in entry ? entry.name : []))));
    }
    for (const clause of namespace ? lackingMembersOf(namespace, code) : names.split(",")) {
      const [name] = clause.trim().split(" ");
      if (!name || exported.get(hex)?.has(name)) continue;
      missing.add(`  ${name}, imported by ${source}: ${adviceFor(name)}`);
    }
  }
  if (missing.size > 0)
    throw new ProjectError(`Tideway's SDK has none of these:\n${[...missing].join("\n")}`);
}
