/** Reads `.env` files with Next.js's own parser, so that an app and its tasks see the same values. */
import { readFile } from "node:fs/promises";
import nextEnv from "@next/env";
import { messageOf } from "../shared/failure.ts";
import { CommandFailure, errorCode } from "./failure.ts";
import { decodeText, splitLines } from "./text-file.ts";

type EnvFile = { path: string; contents: string; env: Record<string, string> };

const COMMENT = /(^|\s)#.*/;
/** `$NAME` or `${NAME}`, with no backslash before it and no default after it. */
const REFERENCE = /(?<!\\)\$\{?(\w+)\b(?!:-)/g;

/** Undefined if there is no such file. A folder named `.env` is Python's. */
export async function readEnvFile(path: string): Promise<string | undefined> {
  const bytes = await readFile(path).catch((error: unknown) => {
    if (errorCode(error) === "ENOENT" || errorCode(error) === "EISDIR") return undefined;
    throw new CommandFailure(`${path}: ${messageOf(error)}`);
  });
  if (!bytes) return undefined;
  try {
    return decodeText(bytes);
  } catch {
    // A code page cannot be guessed, but does no harm in a comment.
    const text = bytes.toString();
    const line = splitLines(text).findIndex((each) => each.replace(COMMENT, "").includes("\uFFFD")) + 1;
    if (line === 0) return text;
    throw new CommandFailure(`${path}: Line ${line} is not valid UTF-8. Save the file as UTF-8.`);
  }
}

/** The variables that the files add to the process's own. Strongest file first. */
function variablesIn(files: EnvFile[]): NodeJS.ProcessEnv {
  const own = process.env;
  // The parser works on process.env, where it would also expand a `$` in the process's own values.
  const draft = { ...own };
  process.env = draft;
  try {
    const error = (message: string): never => {
      throw new CommandFailure(`${message}. Does a variable in it refer to itself?`);
    };
    nextEnv.processEnv(files, "", { info() {}, error }, true);
  } finally {
    process.env = own;
  }
  // With this mark, a Next.js that a task starts would skip its own files.
  delete draft.__NEXT_PROCESSED_ENV;
  return Object.fromEntries(Object.entries(draft).filter(([name]) => own[name] === undefined));
}

/** The `$` in a password would otherwise cut it short without a word. The name may be part of it, so is not shown. */
function warnOfUnsetReferences({ path, contents }: EnvFile): void {
  for (const [index, line] of splitLines(contents).entries()) {
    const references = [...line.replace(COMMENT, "").matchAll(REFERENCE)];
    if (references.every(([, name = ""]) => process.env[name] !== undefined)) continue;
    console.error(
      `warning: ${path}: Line ${index + 1} refers to a variable that is not set, which counts as empty. ` +
        "Write \\$ for a dollar sign.",
    );
  }
}

/** `NODE_ENV` decides, and otherwise the key: a production runner must not get development's values. */
function modeOf(env: NodeJS.ProcessEnv): string {
  const key = env.TIDEWAY_SECRET_KEY || env.TRIGGER_SECRET_KEY;
  const mode = process.env.NODE_ENV ?? "";
  if (["development", "production", "test"].includes(mode)) return mode;
  return !key || key.startsWith("tr_dev_") ? "development" : "production";
}

/** Sets the variables that the working directory's files name, unless the process has them. */
export async function loadEnvFiles(): Promise<void> {
  const read = async (path: string): Promise<EnvFile[]> => {
    const contents = await readEnvFile(path);
    return contents === undefined ? [] : [{ path, contents, env: {} }];
  };
  const [local, base] = [await read(".env.local"), await read(".env")];
  const mode = modeOf({ ...variablesIn([...local, ...base]), ...process.env });
  const files = [await read(`.env.${mode}.local`), local, await read(`.env.${mode}`), base].flat();
  Object.assign(process.env, variablesIn(files));
  for (const file of files) warnOfUnsetReferences(file);
}
