import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Command } from "commander";
import type { BuildOptions } from "../../runner/node/bundling/assemble.ts";
import { messageOf } from "../../shared/failure.ts";
import { clientFromEnvironment } from "../client.ts";
import { CommandFailure } from "../failure.ts";
import { printable, printJson } from "../output.ts";
import { manifest, packagePath } from "../package.ts";

interface DeployFlags {
  config?: string;
  skipPromotion?: boolean;
  json?: boolean;
  dockerfile?: string | true;
}

async function writeDockerfile(path: string, options: BuildOptions): Promise<void> {
  if (existsSync(path)) throw new Error(`${path} exists already. Name another file: --dockerfile FILE`);
  const { assemble } = await import("../../runner/node/bundling/assemble.ts");
  const { dockerfileFor } = await import("../../runner/node/bundling/host.ts");
  const { setup } = await assemble(options, { isPortable: true });
  writeFileSync(path, dockerfileFor(setup.host, manifest.version), { flag: "wx" });
  console.log(
    `Wrote ${path}, and deployed nothing. Build it in the folder of the config: docker build -f ${path} .`,
  );
}

async function deployVersion(options: BuildOptions, { skipPromotion, json }: DeployFlags): Promise<void> {
  // Loaded on demand, so that other commands start without the bundler.
  const { deployProject } = await import("../../runner/node/bundling/deploy-project.ts");
  const onProgress = (text: string): void => console.log(printable(text));
  const terminal = console;
  // Build extensions print too, and standard output is for the JSON alone.
  if (json) globalThis.console = new console.Console(process.stderr);
  const deployed = await deployProject({ ...options, promote: !skipPromotion, onProgress });
  globalThis.console = terminal;
  if (json) return printJson(deployed);
  const { version, tasks, isCurrent } = deployed;
  onProgress(`Tasks: ${tasks.join(", ")}`);
  const standing = isCurrent ? "It is current" : `To make it current: tideway versions promote ${version}`;
  console.log(`Deployed version ${version}. ${standing}`);
}

async function deploy(dir: string | undefined, flags: DeployFlags): Promise<void> {
  const { config, dockerfile } = flags;
  const client = await clientFromEnvironment();
  Object.assign(process.env, { TRIGGER_API_URL: client.baseURL, TRIGGER_SECRET_KEY: client.accessToken });
  const outDir = mkdtempSync(join(tmpdir(), "tideway-deploy-"));
  let isDone = false;
  process.once("exit", (code) => {
    rmSync(outDir, { recursive: true, force: true });
    if (isDone || code !== 0) return;
    // The config or an extension called `process.exit`, or awaited something that never came.
    console.error("error: The build ended early, and nothing was deployed");
    process.exitCode = 1;
  });
  for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => process.exit(1));
  const options = { dir, configFile: config, distDir: packagePath("dist"), client, outDir };
  try {
    if (dockerfile) await writeDockerfile(dockerfile === true ? "Dockerfile" : dockerfile, options);
    else await deployVersion(options, flags);
  } catch (cause) {
    throw new CommandFailure(messageOf(cause), { cause });
  }
  isDone = true;
  // The config may have left pools and timers open.
  process.exit(0);
}

export function addDeployCommand(program: Command): void {
  program
    .command("deploy")
    .description("store a version of a project's tasks, for `tideway run --deployed` to execute")
    .argument("[dir]", "a folder of tasks, or a project whose config lists them")
    .option(
      "--config <file>",
      "the config file (default: the nearest tideway.config.ts or trigger.config.ts)",
    )
    .option("--skip-promotion", "store the version without making it current")
    .option("--dockerfile [file]", "only write a Dockerfile for a runner with what the build extensions need")
    .option("--json", "print the version as JSON")
    .action(deploy);
}
