import { spawn } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { clientFromEnvironment } from "../../cli/client.ts";
import { exitOf, hasProcessGroups, stopChild, tether } from "../../cli/dev/processes.ts";
import { startStack } from "../../cli/dev/stack.ts";
import { packagePath } from "../../cli/package.ts";
import type { Client } from "../../sdk/core/client-options.ts";

const HEALTH_TIMEOUT_MS = 3000;
const STOP_TIMEOUT_MS = 2000;

export interface DemoServer {
  client: Client;
  stop: () => Promise<void>;
}

/** A stopped server leaves its address behind, where something else may listen by now. */
async function isHealthy({ baseURL }: Client): Promise<boolean> {
  try {
    const response = await fetch(`${baseURL}/healthz`, { signal: AbortSignal.timeout(HEALTH_TIMEOUT_MS) });
    return ((await response.json()) as { status?: unknown }).status === "ok";
  } catch {
    return false;
  }
}

/** The server that `npm start` or the environment names, if it is up. Otherwise a temporary one. */
export async function findOrStartServer(): Promise<DemoServer> {
  const client = await clientFromEnvironment().catch(() => undefined);
  if (client && (await isHealthy(client))) {
    console.error(`Using the server at ${client.baseURL}`);
    return { client, stop: async () => {} };
  }
  console.error(`No server is running${client ? ` at ${client.baseURL}` : ""}, so the demo starts its own`);
  const dataDir = await mkdtemp(join(tmpdir(), "tideway-demo-"));
  const stack = await startStack({ dataDir, port: 0, onLog: () => {} });
  return {
    client: { baseURL: stack.local.apiUrl, accessToken: stack.local.environments.dev.secretKey },
    async stop(): Promise<void> {
      await stack.stop();
      await rm(dataDir, { recursive: true, force: true });
    },
  };
}

/** Executes the example tasks. It shares them with the runner of `npm start`, if there is one. */
export function startRunner({ baseURL, accessToken }: Client): {
  exited: Promise<void>;
  stop: () => Promise<void>;
} {
  const args = [packagePath("dist/cli/main.js"), "run", packagePath("examples/tasks"), "--quiet"];
  const child = spawn(process.execPath, args, {
    env: { ...process.env, TIDEWAY_API_URL: baseURL, TIDEWAY_SECRET_KEY: accessToken },
    detached: hasProcessGroups,
    stdio: ["ignore", "ignore", "inherit"],
  });
  tether(child, "KILL");
  return { exited: exitOf(child), stop: () => stopChild(child, "SIGTERM", STOP_TIMEOUT_MS) };
}
