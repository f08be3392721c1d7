import { fork } from "node:child_process";
import { createInterface } from "node:readline";
import { CommandFailure } from "../failure.ts";
import { packagePath } from "../package.ts";
import { isPortFree } from "./ports.ts";
import { exitOf, hasProcessGroups, pollUntil, signalProcess, stopChild, tether } from "./processes.ts";
import type { WorkerHostMessage, WorkerHostOptions } from "./worker-options.ts";

const START_TIMEOUT_MS = 120_000;
const STOP_TIMEOUT_MS = 5_000;

export interface WorkerProcess {
  /** The process that hosts Miniflare. workerd is its child, in its process group. */
  pid: number;
  options: WorkerHostOptions;
  workerUrls: Record<string, string>;
  exited: Promise<void>;
  /** Resolves once the port is free again. */
  stop(signal?: "SIGTERM" | "SIGKILL"): Promise<void>;
}

export async function startWorkerProcess(
  options: WorkerHostOptions,
  host: { nodePath: string; onLog: (line: string) => void },
): Promise<WorkerProcess> {
  const child = fork(packagePath("dist/cli/dev/worker-host.js"), {
    execPath: host.nodePath,
    execArgv: [],
    env: { ...process.env, NODE_OPTIONS: "", CLOUDFLARE_CF_FETCH_ENABLED: "false" },
    detached: hasProcessGroups,
    stdio: ["ignore", "pipe", "pipe", "ipc"],
  });
  const { pid } = child;
  const exited = exitOf(child).then(() => {
    if (pid !== undefined && hasProcessGroups) signalProcess(-pid, "SIGKILL");
  });
  if (pid === undefined) throw new CommandFailure(`Could not run ${host.nodePath}.`);
  tether(child, "TERM");
  for (const output of [child.stdout, child.stderr]) {
    if (output) createInterface(output).on("line", host.onLog);
  }

  const stop = async (signal: "SIGTERM" | "SIGKILL" = "SIGTERM"): Promise<void> => {
    await stopChild(child, signal, STOP_TIMEOUT_MS);
    await exited;
  };
  const outcome = await new Promise<WorkerHostMessage>((resolve) => {
    const fail = (message: string): void => resolve({ type: "failed", message });
    setTimeout(fail, START_TIMEOUT_MS, "it took too long").unref();
    void exited.then(() => fail("its process ended"));
    child.once("message", resolve);
    child.send(options);
  });
  if (outcome.type === "failed") {
    await stop();
    throw new CommandFailure(`The Workers runtime did not start: ${outcome.message}`);
  }
  return {
    pid,
    options,
    workerUrls: outcome.workerUrls,
    exited,
    async stop(signal) {
      await stop(signal);
      await pollUntil(() => isPortFree(options.port), STOP_TIMEOUT_MS);
    },
  };
}
