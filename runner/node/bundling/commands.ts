import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { BUILD_COMMAND_TIMEOUT_MS, KEPT_STDERR_LENGTH } from "../../../shared/limits.ts";
import { upwardsFrom } from "./find-files.ts";
import { ProjectError } from "./project-error.ts";
import { type BuildCommand, withAppFolder } from "./layers.ts";

type Variables = Record<string, string | undefined>;

const IS_WINDOWS = process.platform === "win32";

export function programFolderOf(folder: string): string {
  return join(folder, "node_modules", ".bin");
}

/** Runs a shell command in a folder. Its output is shown only if it fails. */
async function runCommand(
  command: string,
  cwd: string,
  variables: Variables,
  programFolders: string[] = [],
): Promise<void> {
  // The Node that runs the tasks comes first, since addons are built for it.
  const PATH = [dirname(process.execPath), programFolderOf(cwd), ...programFolders, process.env.PATH].join(
    delimiter,
  );
  const env = { ...variables, PATH };
  const child = spawn(command, { cwd, env, shell: true, stdio: ["ignore", "pipe", "pipe"] });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text: string) => {
      output = (output + text).slice(-KEPT_STDERR_LENGTH);
    });
  }
  const timer = setTimeout(() => {
    output += "\nIt took too long";
    child.kill("SIGKILL");
    // A program that it started may hold the pipes open.
    for (const stream of [child.stdout, child.stderr]) stream.destroy();
  }, BUILD_COMMAND_TIMEOUT_MS);
  const [code] = await once(child, "close").finally(() => clearTimeout(timer));
  if (code !== 0) throw new ProjectError(`\`${command}\` failed\n\n${output.trim()}`);
}

export async function runBuildCommands(
  commands: BuildCommand[],
  folder: string,
  variables: Variables,
  programFolders?: string[],
): Promise<void> {
  const inShell = IS_WINDOWS || /^[\w./-]+$/.test(folder) ? folder : `'${folder.replaceAll("'", "'\\''")}'`;
  for (const { command, env } of commands) {
    await runCommand(
      withAppFolder(command, inShell),
      folder,
      { ...variables, ...process.env, ...env },
      programFolders,
    );
  }
}

/** Runs npm in a folder outside the project, with the registries and tokens of the project's `.npmrc`. */
export function runNpm(args: string, folder: string, variables: Variables = {}): Promise<void> {
  const npmrc = upwardsFrom(process.cwd())
    .filter((dir) => dir !== homedir())
    .map((dir) => join(dir, ".npmrc"))
    .find((path) => existsSync(path));
  return runCommand(
    `npm ${args} --prefix . --legacy-peer-deps --no-audit --no-fund --no-update-notifier --loglevel error`,
    folder,
    {
      ...variables,
      ...process.env,
      ...(npmrc && { npm_config_globalconfig: npmrc }),
      npm_config_package_lock: "true",
      // The lock file must go on saying where the packages that the version carries are.
      npm_config_omit_lockfile_registry_resolved: "false",
    },
  );
}
