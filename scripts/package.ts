// Writes the tarballs of `tideway` and `@tideway/sdk` into a folder: `npm run package -- DIR`.
// The second one's manifest is derived from package.json, so that their versions and exports cannot drift apart.
import { execSync } from "node:child_process";
import { cp, mkdir, mkdtemp, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { isBuiltin } from "node:module";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { build } from "esbuild";
import { packagePath, packageRoot } from "../cli/package.ts";
import { LIBRARY_OPTIONS, SDK_ENTRY_POINTS } from "./sdk-bundle.ts";

type Versions = Record<string, string>;

interface Manifest extends Record<string, unknown> {
  exports: Record<string, string | { default: string }>;
  dependencies: Versions;
  peerDependencies: Versions;
}

const SAME_FIELDS = [
  "version",
  "keywords",
  "license",
  "type",
  "engines",
  "peerDependencies",
  "peerDependenciesMeta",
];
const IMPORTED_PACKAGE =
  /(?:^(?:import|export|\}).*\bfrom |^import |\bimport\()"((?:@[\w.-]+\/)?\w[\w.:-]*)[/"]/gm;

const full = JSON.parse(await readFile(packagePath("package.json"), "utf8")) as Manifest;

function pack(folder: string, destination: string): void {
  const output = execSync("npm pack --loglevel=error", {
    cwd: folder,
    env: { ...process.env, npm_config_pack_destination: destination },
    encoding: "utf8",
  });
  console.log(join(destination, output.trim().split("\n").at(-1) ?? ""));
}

function sdkExports(): Manifest["exports"] {
  const files = Object.keys(SDK_ENTRY_POINTS).map((name) => `./dist/${name}.js`);
  return Object.fromEntries(
    Object.entries(full.exports)
      .filter(([, target]) => typeof target === "string" || files.includes(target.default))
      .map(([subpath, target]) => [subpath === "./sdk" ? "." : subpath, target]),
  );
}

/** The packages that the code and declarations in a folder import. */
async function dependenciesOf(folder: string): Promise<Versions> {
  const dependencies: Versions = {};
  for (const file of await readdir(folder, { recursive: true })) {
    if (!/\.[jt]s$/.test(file)) continue;
    for (const [, name = ""] of (await readFile(join(folder, file), "utf8")).matchAll(IMPORTED_PACKAGE)) {
      if (isBuiltin(name) || name in full.peerDependencies) continue;
      const version = full.dependencies[name];
      if (!version) throw new Error(`${file} imports ${name}, which is not a dependency in package.json`);
      dependencies[name] = version;
    }
  }
  return dependencies;
}

async function assembleSdk(folder: string): Promise<void> {
  const dist = join(folder, "dist");
  await build({
    ...LIBRARY_OPTIONS,
    absWorkingDir: packageRoot,
    entryPoints: SDK_ENTRY_POINTS,
    outdir: dist,
  });
  await cp(packagePath("dist/types"), join(dist, "types"), { recursive: true });
  await cp(packagePath("LICENSE"), join(folder, "LICENSE"));
  await cp(packagePath("sdk/README.md"), join(folder, "README.md"));
  const manifest = {
    name: "@tideway/sdk",
    description:
      "Define and trigger Tideway's background tasks, and read their streams, in Node, Workers and browsers.",
    ...Object.fromEntries(SAME_FIELDS.map((field) => [field, full[field]])),
    exports: sdkExports(),
    dependencies: await dependenciesOf(dist),
  };
  await writeFile(join(folder, "package.json"), `${JSON.stringify(manifest, null, 2)}\n`);
}

const [dir, ...extra] = process.argv.slice(2);
if (!dir || dir.startsWith("-") || extra.length > 0) {
  console.error("Usage: npm run package -- DIR");
  process.exit(1);
}
// npm runs scripts in the project's root, but DIR is relative to where the command was typed.
const destination = resolve(process.env.INIT_CWD ?? ".", dir);
await mkdir(destination, { recursive: true });

// This comes first because its `prepare` script writes the declarations, which the SDK's package takes too.
pack(packageRoot, destination);
const draft = await mkdtemp(join(tmpdir(), "tideway-sdk-"));
try {
  await assembleSdk(draft);
  pack(draft, destination);
} finally {
  await rm(draft, { recursive: true, force: true });
}
