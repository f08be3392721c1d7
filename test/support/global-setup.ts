import { execFileSync } from "node:child_process";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { TestProject } from "vitest/node";
import type { ServerAddress } from "./server.ts";

interface SharedServer {
  started: ReturnType<typeof import("./server.ts").startServer>;
  users: number;
}

// Vitest evaluates this file once for each project, and all of them share one server.
const state = globalThis as { tidewayTestServer?: SharedServer };

/** Processes that the tests kill leave their temporary files behind. */
function useOwnTemporaryFolder(): void {
  const folder = mkdtempSync(join(tmpdir(), "tideway-"));
  // Under root, Postgres runs as another user.
  chmodSync(folder, 0o755);
  process.env.TMPDIR = folder;
  process.once("exit", () => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
}

function buildAndStart(isOnEdge: boolean): SharedServer["started"] {
  useOwnTemporaryFolder();
  execFileSync(process.execPath, ["scripts/build.ts", "--no-types"], { stdio: "inherit" });
  // Through Vite, the Workers project would resolve `postgres` to its workerd build.
  const require = createRequire(import.meta.url);
  if (isOnEdge) return (require("../edge/server.ts") as typeof import("../edge/server.ts")).startEdgeServer();
  return (require("./server.ts") as typeof import("./server.ts")).startServer();
}

export default async function setup(project: TestProject): Promise<() => Promise<void>> {
  const shared = (state.tidewayTestServer ??= { started: buildAndStart(project.name === "edge"), users: 0 });
  shared.users++;
  const server = await shared.started;
  const { apiUrl, adminToken, databaseUrl, encryptionKey } = server;
  const address: ServerAddress = { apiUrl, adminToken, databaseUrl, encryptionKey };
  project.provide("server" as never, address as never);
  return async () => {
    if (--shared.users > 0) return;
    state.tidewayTestServer = undefined;
    await server.stop();
    const { exceeded = [] } = server as { exceeded?: string[] };
    if (exceeded.length === 0) return;
    process.exitCode = 1;
    throw new Error(`The server exceeded Cloudflare's limits: ${exceeded.join(", ")}`);
  };
}
