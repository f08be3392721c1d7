import { existsSync, readdirSync, statSync } from "node:fs";
import { dirname, join, relative, resolve, sep } from "node:path";
import { globSync, isDynamicPattern } from "tinyglobby";
import { ProjectError } from "./project-error.ts";

/** Where tasks are looked for when neither the command nor a config says. */
export const USUAL_FOLDERS = ["tasks", "trigger", "src/tasks", "src/trigger"];
/** Build output, and a Next.js route, are not searched for a `trigger` folder. */
const NEVER_SEARCHED = ["**/{node_modules,dist,out,build}/**", "**/app/api/trigger/**"];

const SOURCE_FILE = /\.([cm]?[jt]s|[jt]sx)$/;
const NEVER_A_TASK_FILE = /\.d\.[cm]?ts$|^(tideway|trigger)\.config\./;
const INIT_FILE = /^init\.[cm]?[jt]s$/;
const CONFIG_NAMES = ["tideway", "trigger"].flatMap((name) =>
  ["ts", "mts", "js", "mjs"].map((extension) => `${name}.config.${extension}`),
);
const DEFAULT_IGNORE_PATTERNS = ["**/*.{test,spec}.*"];
const GLOB_PARTS: Record<string, string> = { "**/": "(?:.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]" };

export function isDirectory(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
}

/** A folder, and then each one above it. */
export function upwardsFrom(folder: string): string[] {
  return dirname(folder) === folder ? [folder] : [folder, ...upwardsFrom(dirname(folder))];
}

/** The nearest config in or above a folder, within its package. */
export function findConfigFile(from: string): string | undefined {
  for (let directory = from; ; directory = dirname(directory)) {
    const found = CONFIG_NAMES.map((name) => join(directory, name)).find((path) => existsSync(path));
    if (found || existsSync(join(directory, "package.json")) || directory === dirname(directory))
      return found;
  }
}

function globSource(glob: string): string {
  return glob.replace(/\*\*\/?|\{[^{}]*\}|[^\w/]/g, (part) => {
    if (part.length < 2 || part[0] !== "{") return GLOB_PARTS[part] ?? `\\${part}`;
    return `(?:${part.slice(1, -1).split(",").map(globSource).join("|")})`;
  });
}

/** Understands `**`, `*`, `?` and `{a,b}`. Node has its own matcher only from version 22. */
export function matchesGlob(path: string, glob: string): boolean {
  return new RegExp(`^${globSource(glob.replace(/^\.\//, ""))}$`, "s").test(path);
}

export function portablePath(root: string, path: string): string {
  return relative(root, path).split(sep).join("/");
}

function foldersMatching(root: string, pattern: string, ignore: string[]): string[] {
  const options = {
    cwd: root,
    onlyDirectories: true,
    expandDirectories: false,
    followSymbolicLinks: false,
    ignore,
  };
  return globSync(pattern, options)
    .sort()
    .map((folder) => resolve(root, folder));
}

/** The folders that a config's `dirs` name. One that is missing is skipped, with a warning. */
export function listedFolders(root: string, dirs: string[], warnings: string[]): string[] {
  const folders = dirs.flatMap((dir) => {
    if (isDirectory(resolve(root, dir))) return [resolve(root, dir)];
    const found = isDynamicPattern(dir) ? foldersMatching(root, dir, ["**/node_modules/**"]) : [];
    if (found.length === 0)
      warnings.push(`The config's dirs lists ${dir}, which is not a folder, and is skipped`);
    return found;
  });
  if (folders.length === 0)
    throw new ProjectError(`None of the config's dirs is a folder: ${dirs.join(", ")}`);
  return folders;
}

/** The usual folders and, in a project with a config, every folder named `trigger`. */
export function detectedFolders(root: string, hasConfig: boolean): string[] {
  const usual = USUAL_FOLDERS.map((folder) => join(root, folder)).filter(isDirectory);
  return [...new Set([...usual, ...(hasConfig ? foldersMatching(root, "**/trigger", NEVER_SEARCHED) : [])])];
}

export function noFoldersError(root: string): ProjectError {
  return new ProjectError(`Name a folder of tasks: ${root} has none of ${USUAL_FOLDERS.join(", ")}`);
}

export interface TaskFiles {
  /** Each folder's `init` file first, and otherwise in the same order on every machine. */
  files: string[];
  directories: string[];
}

export function findTaskFiles(root: string, folders: string[], ignored = DEFAULT_IGNORE_PATTERNS): TaskFiles {
  const inits: string[] = [];
  const files: string[] = [];
  const directories: string[] = [];
  const visit = (directory: string): void => {
    directories.push(directory);
    const entries = readdirSync(directory, { withFileTypes: true }).sort((a, b) =>
      a.name < b.name ? -1 : 1,
    );
    for (const entry of entries) {
      const path = join(directory, entry.name);
      if (entry.name.startsWith(".") || entry.name === "node_modules") continue;
      if (ignored.some((glob) => matchesGlob(portablePath(root, path), glob))) continue;
      if (entry.isDirectory()) visit(path);
      else if (folders.includes(directory) && INIT_FILE.test(entry.name)) inits.push(path);
      else if (SOURCE_FILE.test(entry.name) && !NEVER_A_TASK_FILE.test(entry.name)) files.push(path);
    }
  };
  for (const folder of folders) {
    if (!isDirectory(folder)) throw new ProjectError(`${folder} is not a folder`);
    visit(folder);
  }
  return { files: [...new Set([...inits, ...files])], directories };
}
