import { type Command, Option } from "commander";
import { stopOnSignals } from "../../runner/node/service.ts";
import { ISOLATIONS, type Isolation } from "../../sdk/tasks/isolation.ts";
import { messageOf } from "../../shared/failure.ts";
import { DEFAULT_RUNNER_CONCURRENCY, MAX_RUNNER_CONCURRENCY } from "../../shared/limits.ts";
import { clientFromEnvironment } from "../client.ts";
import { CommandFailure } from "../failure.ts";
import { wholeNumber } from "../options.ts";
import { packagePath } from "../package.ts";
import { Wrappers } from "../wrappers.ts";

interface RunFlags {
  concurrency: number;
  isolation?: Isolation;
  memory?: number;
  watch?: boolean;
  deployed?: boolean;
  quiet?: boolean;
  config?: string;
}

async function run(dir: string | undefined, flags: RunFlags): Promise<void> {
  const { concurrency, isolation, memory, quiet, config, watch, deployed } = flags;
  if (deployed && dir !== undefined)
    throw new CommandFailure("--deployed takes no folder: the server has the code.");
  const wrappers = new Wrappers();
  const client = await clientFromEnvironment();
  // For calls that task files make outside any run, and for programs that they start.
  Object.assign(process.env, { TRIGGER_API_URL: client.baseURL, TRIGGER_SECRET_KEY: client.accessToken });
  // Loaded on demand, so that other commands start without it.
  const { serve } = await import("../../runner/node/serve.ts");
  const service = serve({
    dir,
    configFile: config,
    distDir: packagePath("dist"),
    client,
    concurrency,
    isolation,
    memoryMegabytes: memory,
    quiet,
    source: deployed ? "deployed" : watch ? "watch" : "project",
  });
  wrappers.onStopped(stopOnSignals(service));
  try {
    await service.stopped;
  } catch (cause) {
    throw new CommandFailure(messageOf(cause), { cause });
  }
  // A request to a server that is down may still be retrying.
  process.exit(0);
}

export function addRunCommand(program: Command): void {
  program
    .command("run")
    .description("execute a project's tasks, in the environment of TRIGGER_SECRET_KEY")
    .argument("[dir]", "a folder of tasks, or a project whose config lists them")
    .option(
      "--concurrency <runs>",
      "runs executing at once; waiting runs do not count",
      wholeNumber(1, MAX_RUNNER_CONCURRENCY),
      DEFAULT_RUNNER_CONCURRENCY,
    )
    .addOption(
      new Option(
        "--isolation <kind>",
        "a process for each run, or one for all, for tasks that name neither",
      ).choices(ISOLATIONS),
    )
    .option(
      "--memory <megabytes>",
      "what task processes may use together (default: 75% of the memory)",
      wholeNumber(1),
    )
    .addOption(
      new Option("--deployed", "execute the versions that `tideway deploy` stored").conflicts([
        "watch",
        "config",
      ]),
    )
    .option("--watch", "load the tasks again when their files change")
    .option(
      "--config <file>",
      "the config file (default: the nearest tideway.config.ts or trigger.config.ts)",
    )
    .option("--quiet", "print failures only")
    .action(run);
}
