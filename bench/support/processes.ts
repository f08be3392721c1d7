import { spawn } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { hasProcessGroups, stopChild, tether } from "../../cli/dev/processes.ts";

export interface PeerProcess {
  stop: () => Promise<void>;
}

const START_TIMEOUT_MS = 60_000;

/**
 * Starts a server in a new temporary folder, on the same disk as Tideway's data, and waits until it prints
 * `readyText`. It ends with this process at the latest.
 */
export async function startProcess(command: string, args: string[], readyText: string): Promise<PeerProcess> {
  const cwd = await mkdtemp(join(tmpdir(), "tideway-bench-"));
  const child = spawn(command, args, {
    cwd,
    detached: hasProcessGroups,
    stdio: ["ignore", "pipe", "inherit"],
  });
  tether(child, "KILL");
  const stop = async (): Promise<void> => {
    await stopChild(child, "SIGKILL", 1000);
    await rm(cwd, { recursive: true, force: true, maxRetries: 3 });
  };
  try {
    await new Promise<void>((resolve, reject) => {
      let output = "";
      child.stdout.on("data", (chunk: Buffer) => {
        output = (output + chunk.toString()).slice(-4096);
        if (output.includes(readyText)) resolve();
      });
      child.once("error", (cause) =>
        reject(new Error(`Could not start ${command}. Is it installed?`, { cause })),
      );
      child.once("exit", () => reject(new Error(`${command} ended before it was ready:\n${output}`)));
      setTimeout(() => reject(new Error(`${command} did not start in time`)), START_TIMEOUT_MS).unref();
    });
  } catch (error) {
    await stop();
    throw error;
  }
  return { stop };
}
