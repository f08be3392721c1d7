// Bundles the dashboard's browser code into a module that the Worker imports. An assets binding would
// slow every request to the Worker.
import { createHash } from "node:crypto";
import { readFile, writeFile } from "node:fs/promises";
import { build } from "esbuild";
import { readIfPresent } from "../cli/dev/files.ts";
import { packagePath } from "../cli/package.ts";

const SOURCE = "dashboard";

async function bundle(entry: string): Promise<string> {
  const { outputFiles } = await build({
    entryPoints: [packagePath(`${SOURCE}/${entry}`)],
    tsconfig: packagePath("tsconfig.dashboard.json"),
    bundle: true,
    minify: true,
    format: "esm",
    target: "es2024",
    logLevel: "warning",
    write: false,
  });
  return outputFiles.map((file) => file.text).join("");
}

function asset(extension: string, type: string, text: string): { name: string; type: string; text: string } {
  const hash = createHash("sha256").update(text).digest("hex").slice(0, 12);
  return { name: `${hash}.${extension}`, type: `${type}; charset=utf-8`, text };
}

export async function buildDashboard(): Promise<void> {
  const assets = {
    script: asset("js", "text/javascript", await bundle("main.tsx")),
    styles: asset("css", "text/css", await bundle("styles/index.css")),
    icon: asset("svg", "image/svg+xml", await readFile(packagePath(`${SOURCE}/icon.svg`), "utf8")),
  };
  const path = packagePath("workers/dashboard/assets.generated.ts");
  const text = `// Written by scripts/build-dashboard.ts.\nexport const assets = ${JSON.stringify(assets, null, 2)};\n`;
  // Rewriting an unchanged file would make `wrangler dev` reload.
  if ((await readIfPresent(path)) !== text) await writeFile(path, text);
}
