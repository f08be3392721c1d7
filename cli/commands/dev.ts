import { writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import type { Command } from "commander";
import { HOUR } from "../../shared/durations.ts";
import { messageOf } from "../../shared/failure.ts";
import { SETTINGS } from "../../shared/settings.ts";
import { adminApi } from "../admin/connection.ts";
import { pruneFully } from "../admin/prune.ts";
import { DEFAULT_TASKS_DIR, findTasksDir, startRunnerProcess } from "../dev/runner-process.ts";
import { startStack } from "../dev/stack.ts";
import { stopRequested } from "../dev/stop-request.ts";
import { openStorage, type StorageOptions } from "../dev/storage.ts";
import { welcome } from "../dev/welcome.ts";
import { CommandFailure } from "../failure.ts";
import { DEFAULT_DATA_DIR, type LocalFile } from "../local-file.ts";
import { connectNextApp, isNextApp } from "../nextjs/app.ts";
import { wholeNumber } from "../options.ts";

interface DevFlags {
  port: number;
  dataDir: string;
  demo: boolean;
  worker: boolean;
}

export function addDevCommand(program: Command): void {
  program
    .command("dev")
    .description("start a local server, with Postgres and a runner")
    .argument("[dir]", `folder of task files to run (default: the project's config, or ${DEFAULT_TASKS_DIR})`)
    .option("--port <port>", "port on 127.0.0.1; 0 picks a free one", wholeNumber(0, 65_535), 8787)
    .option("--data-dir <dir>", "where data and keys are kept", DEFAULT_DATA_DIR)
    .option("--no-demo", "start no runner, unless a folder is given")
    .option("--no-worker", "start only Postgres, for use with `wrangler dev`")
    .addHelpText("after", "\nSet DATABASE_URL to use your own Postgres. Settings come from the environment.")
    .action((dir: string | undefined, { port, dataDir, demo, worker }: DevFlags) => {
      const options = { port, dataDir, databaseUrl: process.env.DATABASE_URL, vars: workerVariables() };
      return worker ? serve(options, demo || dir ? findTasksDir(dir) : undefined) : serveStorage(options);
    });
}

function workerVariables(): Record<string, string> {
  const names = [...Object.keys(SETTINGS), "TIDEWAY_ADMIN_TOKEN", "TIDEWAY_ENCRYPTION_KEY"];
  return Object.fromEntries(names.flatMap((name) => (process.env[name] ? [[name, process.env[name]]] : [])));
}

/** Miniflare fires no cron triggers, so retention is driven from here. */
function pruneHourly({ apiUrl, adminToken }: LocalFile): void {
  const prune = (): void => {
    pruneFully(adminApi({ baseURL: apiUrl, accessToken: adminToken })).catch((error: unknown) =>
      console.error(`Pruning failed: ${messageOf(error)}`),
    );
  };
  prune();
  setInterval(prune, HOUR).unref();
}

async function serve(options: StorageOptions, tasksDir: string | undefined): Promise<void> {
  const stack = await startStack(options);
  const stopping = stopRequested();
  stack.storage.postgres?.restartOnCrash(console.error);
  const runner = tasksDir === undefined ? undefined : startRunnerProcess(tasksDir, stack.local);
  try {
    console.log(await welcome(stack.storage, options.dataDir, tasksDir));
    if (await isNextApp()) console.log(await connectNextApp(stack.local));
    if (options.vars?.RUN_RETENTION) pruneHourly(stack.local);
    const crashed = await Promise.race([stopping, stack.worker.exited.then(() => true)]);
    if (crashed) throw new CommandFailure("The Workers runtime stopped unexpectedly.");
  } finally {
    await runner?.stop();
    await stack.stop();
  }
  process.exit();
}

async function serveStorage(options: StorageOptions): Promise<void> {
  const storage = await openStorage({ ...options, dataDir: resolve(options.dataDir) });
  try {
    const stopping = stopRequested();
    const variables = {
      ...options.vars,
      ...storage.secrets,
      CLOUDFLARE_HYPERDRIVE_LOCAL_CONNECTION_STRING_HYPERDRIVE: storage.databaseUrl,
    };
    const envFile = join(options.dataDir, "wrangler.env");
    const lines = Object.entries(variables).map(([name, value]) => `${name}='${value}'\n`);
    await writeFile(envFile, lines.join(""), { mode: 0o600 });
    console.log(`Postgres is ready, and the keys are in ${join(options.dataDir, "local.json")}. In another terminal:

  npx wrangler dev --env-file ${envFile} --port ${storage.port}
`);
    await stopping;
  } finally {
    await storage.close();
  }
  process.exit();
}
