import { writeFile } from "node:fs/promises";
import { readIfPresent } from "../dev/files.ts";
import { readEnvFile } from "../env-files.ts";
import { ignoreInGit } from "../gitignore.ts";
import type { LocalFile } from "../local-file.ts";
import { splitLines } from "../text-file.ts";

/** `next dev` ranks it above the other files and `next build` ignores it, so no local key reaches production. */
const VARIABLES_FILE = ".env.development.local";
const OUR_MARK = " # set by tideway dev";

export async function isNextApp(): Promise<boolean> {
  const text = (await readIfPresent("package.json")) ?? "";
  return /"(?:dependencies|devDependencies)"\s*:\s*\{[^}]*"next"\s*:/.test(text);
}

/** Rewrites the marked lines. A variable that the user has set in the file is kept, and listed. */
export function withVariables(
  text: string,
  variables: Record<string, string>,
): { text: string; kept: string[] } {
  const lines = splitLines(text).filter((line) => !line.endsWith(OUR_MARK));
  if (lines.at(-1) === "") lines.pop();
  const kept: string[] = [];
  for (const [name, value] of Object.entries(variables)) {
    const setsIt = new RegExp(`^\\s*(export\\s+)?${name}\\s*[=:]`);
    const own = lines.findLast((line) => setsIt.test(line));
    if (own === undefined) lines.push(`${name}=${value}${OUR_MARK}`);
    else if (!own.includes(value)) kept.push(name);
  }
  const lineBreak = text.includes("\r\n") ? "\r\n" : "\n";
  return { text: lines.join(lineBreak) + lineBreak, kept };
}

/** Points the Next.js app in this folder at the local server, and gives what to tell the user. */
export async function connectNextApp({ apiUrl, environments }: LocalFile): Promise<string> {
  const variables = {
    TRIGGER_API_URL: apiUrl,
    TRIGGER_SECRET_KEY: environments.dev.secretKey,
    NEXT_PUBLIC_TRIGGER_API_URL: apiUrl,
  };
  const before = (await readEnvFile(VARIABLES_FILE)) ?? "";
  const { text, kept } = withVariables(before, variables);
  await ignoreInGit(VARIABLES_FILE, [".env*", ".env.*", ".env*.local", ".env.*.local", "*.local"]);
  if (text !== before) await writeFile(VARIABLES_FILE, text, { mode: 0o600 });
  return kept.length === 0
    ? `Next.js: \`next dev\` finds this server through ${VARIABLES_FILE}.`
    : `warning: ${VARIABLES_FILE} has your own ${kept.join(" and ")}, so \`next dev\` may not reach this server. ` +
        "Remove those lines, and start again.";
}
