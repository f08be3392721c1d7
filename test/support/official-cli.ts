import { type ChildProcess, spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { existsSync } from "node:fs";
import { cp, mkdtemp, readFile, realpath, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { signalProcess, tether } from "../../cli/dev/processes.ts";

const REPOSITORY = join(import.meta.dirname, "../..");
const CLI = join(REPOSITORY, "node_modules/trigger.dev/dist/esm/index.js");
const PRELOAD = join(import.meta.dirname, "loopback-only.cjs");
const OUTPUT_TIMEOUT_MS = 90_000;
const DEV_FLAGS = ["--skip-rules-install", "--skip-mcp-install", "--skip-platform-notifications"];

export interface OfficialCliOptions {
  environment: { apiUrl: string; accessToken: string; projectRef: string };
  /**
   * A folder with the task files under `trigger/`. The CLI works on a copy. Without a
   * `trigger.config.ts` it gets one that retries in dev and reuses processes.
   */
  project: string;
  /** Variables for the CLI and its task processes. */
  env?: Record<string, string>;
  /** Flags after the command's name. */
  flags?: string[];
}

export interface OfficialCli {
  /** The copy of the project: edit a file in it to cause a rebuild. */
  projectDir: string;
  /** Everything printed so far, without colours. */
  output(): string;
  waitForOutput(pattern: RegExp): Promise<RegExpMatchArray>;
  /** Resolves with the exit code. */
  exited: Promise<number | null>;
  /** Kills the CLI and its task processes, and leaves its watchdog to report their runs. */
  crash(): Promise<void>;
  /** Ends every process that the CLI started, and removes the copy. */
  stop(): Promise<void>;
}

/** Starts the unmodified `trigger.dev dev`, and resolves once its tasks are registered. */
export async function startOfficialCli(options: OfficialCliOptions): Promise<OfficialCli> {
  const flags = [...DEV_FLAGS, ...(options.flags ?? [])];
  const cli = await spawnOfficialCli("dev", { ...options, flags });
  try {
    const [outcome] = await cli.waitForOutput(/Local worker ready|Build failed/);
    if (outcome === "Build failed") throw new Error(`The official CLI could not build:\n${cli.output()}`);
  } catch (error) {
    await cli.stop();
    throw error;
  }
  return cli;
}

/** Runs any command of the official CLI, unable to fetch from anything but loopback. */
export async function spawnOfficialCli(command: string, options: OfficialCliOptions): Promise<OfficialCli> {
  const projectDir = await copyProject(options.project);
  const flags = ["--skip-update-check", "--skip-telemetry", ...(options.flags ?? [])];
  const child = spawn(process.execPath, [CLI, command, ...flags], {
    cwd: projectDir,
    // A process group of its own, so that its task processes can be ended with it.
    detached: true,
    stdio: ["ignore", "pipe", "pipe"],
    env: {
      PATH: process.env.PATH,
      HOME: projectDir,
      TRIGGER_API_URL: options.environment.apiUrl,
      TRIGGER_ACCESS_TOKEN: options.environment.accessToken,
      TRIGGER_PROJECT_REF: options.environment.projectRef,
      // Every task process loads the same megabytes of bundled code.
      NODE_COMPILE_CACHE: join(projectDir, ".compile-cache"),
      ...options.env,
      NODE_OPTIONS: `--require ${JSON.stringify(PRELOAD)} ${options.env?.NODE_OPTIONS ?? ""}`,
    },
  });
  tether(child, "KILL");
  const exited = once(child, "close").then(([code]) => code as number | null);

  async function crash(): Promise<void> {
    if (child.pid !== undefined) signalProcess(-child.pid, "SIGKILL");
    await exited;
  }

  async function stop(): Promise<void> {
    await killWatchdog(projectDir);
    await crash();
    await rm(projectDir, { recursive: true, force: true, maxRetries: 5 });
  }

  return { projectDir, ...watchOutput(child), exited, crash, stop };
}

const DEFAULT_CONFIG = `import { defineConfig } from "@trigger.dev/sdk";

export default defineConfig({
  project: process.env.TRIGGER_PROJECT_REF,
  dirs: ["./trigger"],
  maxDuration: 300,
  retries: { enabledInDev: true },
  processKeepAlive: true,
});
`;

async function copyProject(source: string): Promise<string> {
  const copy = await realpath(await mkdtemp(join(tmpdir(), "tideway-official-cli-")));
  await cp(source, copy, { recursive: true });
  await symlink(join(REPOSITORY, "node_modules"), join(copy, "node_modules"));
  const defaults = {
    "package.json": JSON.stringify({ name: "tasks", private: true, type: "module" }),
    // The CLI takes the nearest lockfile to mark the root of the workspace.
    "package-lock.json": "{}",
    "trigger.config.ts": DEFAULT_CONFIG,
  };
  for (const [name, text] of Object.entries(defaults)) {
    if (!existsSync(join(copy, name))) await writeFile(join(copy, name), text);
  }
  return copy;
}

function watchOutput(child: ChildProcess): Pick<OfficialCli, "output" | "waitForOutput"> {
  const changes = new EventEmitter();
  let printed = "";
  let closed = false;
  for (const pipe of [child.stdout, child.stderr]) {
    pipe?.setEncoding("utf8").on("data", (text: string) => {
      printed += text;
      changes.emit("change");
    });
  }
  child.on("close", () => {
    closed = true;
    changes.emit("change");
  });
  const output = (): string => stripVTControlCharacters(printed);

  async function waitForOutput(pattern: RegExp): Promise<RegExpMatchArray> {
    const signal = AbortSignal.timeout(OUTPUT_TIMEOUT_MS);
    for (;;) {
      const match = output().match(pattern);
      if (match) return match;
      if (closed || signal.aborted) {
        throw new Error(`The official CLI never printed ${pattern}. Its output:\n${output()}`);
      }
      await once(changes, "change", { signal }).catch(() => undefined);
    }
  }

  return { output, waitForOutput };
}

/** The watchdog leaves the CLI's process group, and writes its id into the project. */
async function killWatchdog(projectDir: string): Promise<void> {
  const record = await readFile(join(projectDir, ".trigger/watchdog.pid"), "utf8").catch(() => "");
  const pid = /^trigger-watchdog:(\d+)$/.exec(record)?.[1];
  if (pid !== undefined) signalProcess(Number(pid), "SIGKILL");
}
