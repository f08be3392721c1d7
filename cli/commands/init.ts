import { existsSync } from "node:fs";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import type { Command } from "commander";
import { findConfigFile } from "../../runner/node/bundling/find-files.ts";
import { readIfPresent } from "../dev/files.ts";
import { DEFAULT_TASKS_DIR } from "../dev/runner-process.ts";
import { CommandFailure } from "../failure.ts";
import { ignoreInGit } from "../gitignore.ts";
import { DEFAULT_DATA_DIR } from "../local-file.ts";
import { isNextApp } from "../nextjs/app.ts";
import { firstPage } from "../nextjs/first-page.ts";
import { packagePath } from "../package.ts";

const firstTask = (sdk: string): string => `import { logger, streams, task } from "${sdk}";

export const greeting = streams.define<string>({ id: "greeting", onRetry: "replace" });

export const hello = task({
  id: "hello",
  run: async ({ name = "world" }: { name?: string }) => {
    const message = \`Hello, \${name}!\`;
    logger.info("Greeting", { name });
    for (const word of message.split(/(?<= )/)) await greeting.append(word);
    return { message };
  },
});
`;

const firstConfig = (sdk: string): string => `import { defineConfig } from "${sdk}";

export default defineConfig({
  dirs: ["./${DEFAULT_TASKS_DIR}"],
  retries: { default: { maxAttempts: 3 } },
});
`;

async function create(path: string, text: string): Promise<void> {
  if (existsSync(path)) throw new CommandFailure(`${path} already exists, and was left as it is.`);
  await mkdir(dirname(path), { recursive: true });
  await writeFile(path, text, { flag: "wx" });
  console.log(`Wrote ${path}`);
}

/** An app that has the light package may leave `tideway` out of production, so its tasks must not import that. */
async function sdkName(): Promise<string> {
  const project = (await readIfPresent("package.json")) ?? "";
  return /"@tideway\/sdk"\s*:/.test(project) ? "@tideway/sdk" : "tideway/sdk";
}

async function init({ wrangler }: { wrangler?: boolean }): Promise<void> {
  if (wrangler) {
    const config = await readFile(packagePath("dist/server/wrangler.toml"), "utf8");
    await create(
      "wrangler.toml",
      config.replace(/^main = .*$/m, 'main = "node_modules/tideway/dist/server/index.js"'),
    );
    console.log("\nNext: follow node_modules/tideway/docs/deploy.md");
    return;
  }
  const sdk = await sdkName();
  await create(join(DEFAULT_TASKS_DIR, "hello.ts"), firstTask(sdk));
  if (!findConfigFile(resolve())) await create("tideway.config.ts", firstConfig(sdk));
  // The data folder holds keys, which must not be committed.
  await ignoreInGit(DEFAULT_DATA_DIR);
  const page = (await isNextApp()) ? firstPage(sdk, `${DEFAULT_TASKS_DIR}/hello`) : [];
  for (const [path, text] of page) await create(path, text);
  console.log("\nNext: npx tideway dev");
  if (page.length > 0) console.log("Then, in another terminal, start Next.js and open its page /tideway");
}

export function addInitCommand(program: Command): void {
  program
    .command("init")
    .description("write a first task into this project")
    .option("--wrangler", "instead, write a wrangler.toml that deploys the installed server")
    .action(init);
}
