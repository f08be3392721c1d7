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

function buildAndStart(): SharedServer["started"] {
  useOwnTemporaryFolder();
  execFileSync(process.execPath, ["scripts/build.ts", "--no-types"], { stdio: "inherit" });
  // Through Vite, the Workers project would resolve `postgres` to its workerd build.
  const { startServer } = createRequire(import.meta.url)("./server.ts") as typeof import("./server.ts");
  return startServer();
}

export default async function setup(project: TestProject): Promise<() => Promise<void>> {
  const shared = (state.tidewayTestServer ??= { started: buildAndStart(), users: 0 });
  shared.users++;
  const server = await shared.started;
  const { apiUrl, adminToken, databaseUrl, encryptionKey } = server;
  const address: ServerAddress = { apiUrl, adminToken, databaseUrl, encryptionKey };
  project.provide("server" as never, address as never);
  return async () => {
    if (--shared.users > 0) return;
    state.tidewayTestServer = undefined;
    await server.stop();
  };
}
