import type { Command } from "commander";
import { type ServeOptions, type Service, stopOnSignals } from "../../runner/node/service.ts";
import { messageOf } from "../../shared/failure.ts";
import { DEFAULT_RUNNER_CONCURRENCY, MAX_RUNNER_CONCURRENCY } from "../../shared/limits.ts";
import { clientFromEnvironment } from "../client.ts";
import { CommandFailure } from "../failure.ts";
import { wholeNumber } from "../options.ts";
import { packagePath } from "../package.ts";

interface RunFlags {
  concurrency: number;
  watch?: boolean;
  quiet?: boolean;
  config?: string;
}

/** Loaded on demand, so that other commands start without the bundler. */
async function start(options: ServeOptions, isWatched = false): Promise<Service | undefined> {
  if (isWatched) return new (await import("../../runner/node/watch.ts")).WatchedService(options);
  return (await import("../../runner/node/serve.ts")).serve(options);
}

async function run(dir: string | undefined, { concurrency, quiet, config, watch }: RunFlags): Promise<void> {
  const client = await clientFromEnvironment();
  // For calls that task files make outside any run, and for programs that they start.
  Object.assign(process.env, { TRIGGER_API_URL: client.baseURL, TRIGGER_SECRET_KEY: client.accessToken });
  const options = { dir, configFile: config, distDir: packagePath("dist"), client, concurrency, quiet };
  try {
    const service = await start(options, watch);
    if (service) stopOnSignals(service);
    await service?.stopped;
  } catch (cause) {
    throw new CommandFailure(messageOf(cause), { cause });
  }
  // Task files may have left pools and timers open.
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
    .option("--watch", "load the tasks again when their files change")
    .option(
      "--config <file>",
      "the config file (default: the nearest tideway.config.ts or trigger.config.ts)",
    )
    .option("--quiet", "print failures only")
    .action(run);
}
