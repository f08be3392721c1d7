import { readFileSync, statSync } from "node:fs";
import { createRequire, isBuiltin } from "node:module";
import { basename, dirname, resolve } from "node:path";
import { findPackage, packageNameOf } from "./packages.ts";
import type { Places } from "./places.ts";

const RESOLVED = /(?:\brequire|\(import\.meta\.url\))\.resolve\(\s*["'`]([^"'`]+)["'`]/g;
const REQUIRED = /(?:\brequire|createRequire\(import\.meta\.url\))\(\s*["'`]([^"'`]+)["'`]/g;
const IMPORTED = /\b(?:from|import)\s*\(?\s*["']([^"']+)["']/g;
const LOCATED = /\bnew URL\(\s*["'`]([^"'`]+)["'`]\s*,\s*import\.meta\.url/g;

function resolved(specifier: string, from: string): string | undefined {
  try {
    return createRequire(from).resolve(specifier);
  } catch {
    return undefined;
  }
}

export function noteFile(places: Places, file: string | undefined): void {
  if (file === undefined || places.files.has(file) || !statSync(file, { throwIfNoEntry: false })?.isFile())
    return;
  // Such as `.env`, which must not be uploaded unasked.
  if (basename(file).startsWith(".")) return;
  places.files.add(file);
  // A script that is run on its own, as by a worker thread, needs what it imports too.
  if (/\.[cm]?js$/.test(file)) noteFilesRead(places, file, readFileSync(file, "utf8"), [REQUIRED, IMPORTED]);
}

/** Records the files and packages that a source names in full but the bundler does not follow. */
export function noteFilesRead(
  places: Places,
  file: string,
  source: string,
  alsoMatching: RegExp[] = source.includes("createRequire") ? [REQUIRED] : [],
): void {
  for (const [, path = ""] of source.matchAll(LOCATED)) {
    if (!path.startsWith("/")) noteFile(places, resolve(dirname(file), path));
  }
  for (const [, specifier = ""] of [RESOLVED, ...alsoMatching].flatMap((pattern) => [
    ...source.matchAll(pattern),
  ])) {
    if (specifier.startsWith(".")) noteFile(places, resolved(specifier, file));
    else if (!isBuiltin(specifier)) {
      const found = findPackage(packageNameOf(specifier), dirname(file));
      if (found) places.addPackage(found);
    }
  }
}
