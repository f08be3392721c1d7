import { appendFile } from "node:fs/promises";
import { readIfPresent } from "./dev/files.ts";

/** Adds a name to .gitignore, unless it is there or one of the `wider` patterns is. */
export async function ignoreInGit(name: string, wider: string[] = []): Promise<void> {
  const ignored = (await readIfPresent(".gitignore")) ?? "";
  if (ignored.split(/\r?\n/).some((line) => [name, ...wider].includes(line.replaceAll("/", "")))) return;
  await appendFile(".gitignore", `${ignored === "" || ignored.endsWith("\n") ? "" : "\n"}${name}\n`);
  console.log(`Added ${name} to .gitignore`);
}
