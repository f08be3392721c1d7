import type { Command } from "commander";
import { SETTINGS } from "../../shared/settings.ts";
import { DEFAULT_TASKS_DIR, findTasksDir, startRunnerProcess } from "../dev/runner-process.ts";
import { startStack } from "../dev/stack.ts";
import { welcome } from "../dev/welcome.ts";
import { CommandFailure } from "../failure.ts";
import { DEFAULT_DATA_DIR } from "../local-file.ts";
import { wholeNumber } from "../options.ts";

interface DevOptions {
  port: number;
  dataDir: string;
  demo: boolean;
}

export function addDevCommand(program: Command): void {
  program
    .command("dev")
    .description("start a local server, with Postgres and a runner")
    .argument("[dir]", `folder of task files to run (default: ${DEFAULT_TASKS_DIR})`)
    .option("--port <port>", "port on 127.0.0.1; 0 picks a free one", wholeNumber(0, 65_535), 8787)
    .option("--data-dir <dir>", "where data and keys are kept", DEFAULT_DATA_DIR)
    .option("--no-demo", "start no runner, unless a folder is given")
    .addHelpText("after", "\nSet DATABASE_URL to use your own Postgres. Settings come from the environment.")
    .action(dev);
}

function workerVariables(): Record<string, string> {
  const names = [...Object.keys(SETTINGS), "TIDEWAY_ADMIN_TOKEN", "TIDEWAY_ENCRYPTION_KEY"];
  return Object.fromEntries(names.flatMap((name) => (process.env[name] ? [[name, process.env[name]]] : [])));
}

/** Resolves on a signal to stop, or when the npm that started us is gone and can pass none on. */
function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => resolve());
    const parent = process.ppid;
    if (process.env.npm_lifecycle_script?.match(/tideway|cli\/main\.js/)) {
      setInterval(() => process.ppid !== parent && resolve(), 200).unref();
    }
  });
}

async function dev(dir: string | undefined, { port, dataDir, demo }: DevOptions): Promise<void> {
  const tasksDir = demo || dir ? findTasksDir(dir) : undefined;
  const databaseUrl = process.env.DATABASE_URL;
  const stack = await startStack({ port, dataDir, databaseUrl, vars: workerVariables() });
  const stopping = stopRequested();
  const runner = tasksDir === undefined ? undefined : startRunnerProcess(tasksDir, stack.local);
  try {
    console.log(await welcome(stack.local, dataDir, tasksDir));
    const crashed = await Promise.race([stopping, stack.worker.exited.then(() => true)]);
    if (crashed) throw new CommandFailure("The Workers runtime stopped unexpectedly.");
  } finally {
    await runner?.stop();
    await stack.stop();
  }
}
