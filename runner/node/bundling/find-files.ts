import { existsSync, readdirSync, statSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";

/** A fault in the user's folder or config, for which the message is all that they need to see. */
export class ProjectError extends Error {
  override readonly name = "ProjectError";
}

/** Where tasks are looked for when neither the command nor a config says. */
export const USUAL_FOLDERS = ["tasks", "trigger", "src/tasks", "src/trigger"];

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
