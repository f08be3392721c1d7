import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

/** This file runs from source and from the bundle, at different depths. */
function findPackageRoot(): string {
  let directory = dirname(fileURLToPath(import.meta.url));
  while (!existsSync(join(directory, "package.json"))) {
    if (dirname(directory) === directory) throw new Error("Tideway's package.json is missing");
    directory = dirname(directory);
  }
  return directory;
}

export const packageRoot: string = findPackageRoot();

export function packagePath(...segments: string[]): string {
  return join(packageRoot, ...segments);
}

interface Manifest {
  version: string;
  devDependencies: { node: string };
}

export const manifest = JSON.parse(readFileSync(packagePath("package.json"), "utf8")) as Manifest;
