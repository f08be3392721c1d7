import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { dirname, relative, resolve } from "node:path";
import { findConfigFile, USUAL_FOLDERS } from "../../runner/node/bundling/find-files.ts";
import { CommandFailure } from "../failure.ts";
import type { LocalFile } from "../local-file.ts";
import { packagePath, packageRoot } from "../package.ts";
import { hasProcessGroups, stopChild, tether } from "./processes.ts";

export const DEFAULT_TASKS_DIR = "tasks";
const STOP_TIMEOUT_MS = 5000;

/** The folder given, else the project's own tasks, else the examples in a checkout of Tideway. */
export function findTasksDir(given: string | undefined): string | undefined {
  if (given !== undefined) {
    if (!existsSync(given)) throw new CommandFailure(`The folder ${given} does not exist.`);
    return given;
  }
  const configFile = findConfigFile(resolve());
  if (configFile) return relative(resolve(), dirname(configFile)) || ".";
  const candidates = [...USUAL_FOLDERS, ...(resolve() === packageRoot ? ["examples/tasks"] : [])];
  return candidates.find((directory) => existsSync(directory));
}

/** Runs `tideway run` for the `dev` environment, under the Node that the user chose. */
export function startRunnerProcess(
  tasksDir: string,
  { apiUrl, environments }: LocalFile,
): { stop(): Promise<void> } {
  const { secretKey } = environments.dev;
  const child = spawn(process.execPath, [packagePath("dist/cli/main.js"), "run", tasksDir, "--watch"], {
    env: {
      ...process.env,
      TIDEWAY_API_URL: apiUrl,
      TIDEWAY_SECRET_KEY: secretKey,
      TRIGGER_API_URL: apiUrl,
      TRIGGER_SECRET_KEY: secretKey,
    },
    detached: hasProcessGroups,
    stdio: ["ignore", "inherit", "inherit"],
  });
  tether(child, "KILL");
  return {
    stop() {
      // SIGHUP hands the runs back, to continue after the next start. Windows cannot send it.
      return stopChild(child, hasProcessGroups ? "SIGHUP" : "SIGTERM", STOP_TIMEOUT_MS);
    },
  };
}
