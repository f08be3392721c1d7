import { spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { mkdir, mkdtemp, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { packagePath } from "../../cli/package.ts";
import type { ActiveRun, WaitInfo } from "../../sdk/core/run-context.ts";
import type { AnyTask } from "../../sdk/core/task-types.ts";
import { openNodeSocket } from "../../runner/node/socket.ts";
import { createBuild, definitionsOf } from "../../runner/core/build.ts";
import { executeInProcess } from "../../runner/core/in-process.ts";
import { Runner, type RunnerEvent } from "../../runner/core/runner.ts";
import type { TaskDefaults } from "../../sdk/tasks/config.ts";
import type { WaitResult } from "../../shared/waitpoints.ts";
import { type Finished, runCli } from "./cli.ts";

/** A `TestEnvironment` will do. */
export interface RunnerTarget {
  apiUrl: string;
  secretKey: string;
}

export interface RunnerProcessOptions {
  environment: RunnerTarget;
  /** A folder of tasks, or a project with a config. Without one, the runner serves what is deployed. */
  dir?: string;
  flags?: string[];
  env?: Record<string, string>;
  /** The Node to run it with, if not this one. */
  nodePath?: string;
}

export interface RunnerProcess {
  pid: number;
  /** The exit code, or null after a signal. */
  exited: Promise<number | null>;
  output(): string;
  /** Resolves once the output so far matches; rejects if the runner exits first. */
  waitForOutput(pattern: RegExp): Promise<RegExpExecArray>;
  /** SIGTERM: resolves when the runs in progress have finished. */
  drain(): Promise<number | null>;
  /** SIGKILL, as in a crash. */
  kill(): Promise<number | null>;
  /** Hands back whatever is still executing, and exits. */
  stop(): Promise<void>;
}

const STOP_GRACE_MS = 300;

/** `tideway run` from the last build, without waiting for it to connect. */
export function spawnRunner({
  environment,
  dir,
  flags = [],
  env,
  nodePath,
}: RunnerProcessOptions): RunnerProcess {
  const child = spawn(
    nodePath ?? process.execPath,
    [packagePath("dist/cli/main.js"), "run", dir ?? "--deployed", ...flags],
    {
      env: {
        ...process.env,
        TIDEWAY_API_URL: environment.apiUrl,
        TIDEWAY_SECRET_KEY: environment.secretKey,
        ...env,
      },
      stdio: ["ignore", "pipe", "pipe"],
    },
  );
  const changes = new EventEmitter().setMaxListeners(0);
  let output = "";
  let hasExited = false;
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text: string) => {
      output += text;
      changes.emit("change");
    });
  }
  const killOnExit = (): boolean => child.kill("SIGKILL");
  process.setMaxListeners(process.getMaxListeners() + 1).once("exit", killOnExit);
  const exited = once(child, "close").then(([code]) => {
    process.off("exit", killOnExit);
    hasExited = true;
    changes.emit("change");
    return code as number | null;
  });
  const signal = (name: NodeJS.Signals): Promise<number | null> => {
    child.kill(name);
    return exited;
  };
  return {
    pid: child.pid ?? 0,
    exited,
    output: () => output,
    async waitForOutput(pattern) {
      for (;;) {
        const match = pattern.exec(output);
        if (match) return match;
        if (hasExited) throw new Error(`The runner exited before printing ${pattern}:\n${output}`);
        await once(changes, "change");
      }
    },
    drain: () => signal("SIGTERM"),
    kill: () => signal("SIGKILL"),
    async stop() {
      const again = setTimeout(() => child.kill("SIGINT"), STOP_GRACE_MS);
      const last = setTimeout(() => child.kill("SIGKILL"), 30 * STOP_GRACE_MS);
      await signal("SIGTERM");
      clearTimeout(again);
      clearTimeout(last);
    },
  };
}

/** `tideway run` in a child process. Resolves when its tasks are registered. */
export async function startRunner(options: RunnerProcessOptions): Promise<RunnerProcess> {
  const runner = spawnRunner(options);
  await runner.waitForOutput(/Ready for runs/);
  return runner;
}

export interface Project {
  dir: string;
  write(files: Record<string, string>): Promise<void>;
  remove(): Promise<void>;
}

/** A temporary folder of files, which can import `tideway/*` and the packages installed here. */
export async function createProject(files: Record<string, string>): Promise<Project> {
  const dir = await mkdtemp(join(tmpdir(), "tideway-project-"));
  const write = async (changed: Record<string, string>): Promise<void> => {
    for (const [name, text] of Object.entries(changed)) {
      await mkdir(dirname(join(dir, name)), { recursive: true });
      await writeFile(join(dir, name), text);
    }
  };
  await symlink(packagePath("node_modules"), join(dir, "node_modules"), "junction");
  await write({ "package.json": '{"type":"module"}', ...files });
  return { dir, write, remove: () => rm(dir, { recursive: true, force: true }) };
}

/** A `tideway` command, such as `deploy`, with the environment's key. */
export function runCommand({ apiUrl, secretKey }: RunnerTarget, args: string[], env = {}): Promise<Finished> {
  return runCli(args, { env: { TIDEWAY_API_URL: apiUrl, TIDEWAY_SECRET_KEY: secretKey, ...env } });
}

export interface InProcessRunner {
  events: RunnerEvent[];
  /** The first event, past or future, that matches. */
  waitForEvent(matches: (event: RunnerEvent) => boolean): Promise<RunnerEvent>;
  drain(): Promise<void>;
  stop(): Promise<void>;
}

/** Executes tasks in this process, so that a test can share variables with them. `machine` has no effect. */
export async function runTasks(
  environment: RunnerTarget,
  tasks: AnyTask[],
  { concurrency, config }: { concurrency?: number; config?: TaskDefaults } = {},
): Promise<InProcessRunner> {
  const events: RunnerEvent[] = [];
  const changes = new EventEmitter().setMaxListeners(0);
  const build = await createBuild(definitionsOf(tasks), config);
  const runner = new Runner({
    client: { baseURL: environment.apiUrl, accessToken: environment.secretKey },
    manifest: build.manifest,
    execute: executeInProcess(build),
    name: "test",
    concurrency,
    openSocket: openNodeSocket,
    onEvent(event) {
      events.push(event);
      changes.emit("event");
    },
  });
  const waitForEvent = async (matches: (event: RunnerEvent) => boolean): Promise<RunnerEvent> => {
    for (;;) {
      const found = events.find(matches);
      if (found) return found;
      await once(changes, "event");
    }
  };
  await Promise.race([waitForEvent((event) => event.type === "connected"), runner.stopped]);
  const end = (how: "drain" | "stop") => (): Promise<void> => {
    runner[how]();
    return runner.stopped;
  };
  return { events, waitForEvent, drain: end("drain"), stop: end("stop") };
}

/** Waits on something that a test has blocked the run on by a request of its own. */
export function waitOn(run: ActiveRun, wait: WaitInfo, target: string): Promise<WaitResult[]> {
  return run.call({ kind: "test", label: "The test's wait", matching: "identity" }, async (call) => {
    await call.identify(target);
    return call.waitFor(wait, target);
  });
}
