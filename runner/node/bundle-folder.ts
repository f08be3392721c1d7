import { mkdirSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { isDirectory } from "./find-files.ts";

/**
 * A folder under `outDir` from which Node finds the same packages as from `root`, for an `import(name)` whose
 * name is known only when it runs. Each `node_modules` above the project becomes a link one level further out.
 */
export function folderSeeingPackagesOf(root: string, outDir: string): string {
  const folder = dirname(root) === root ? outDir : folderSeeingPackagesOf(dirname(root), outDir);
  const packages = join(root, "node_modules");
  if (!isDirectory(packages)) return folder;
  const inner = join(folder, "in");
  mkdirSync(inner);
  symlinkSync(packages, join(inner, "node_modules"), "junction");
  return inner;
}
