import { availableParallelism } from "node:os";
import { cloudflareTest } from "@cloudflare/vitest-plugin";
import { defineConfig } from "vitest/config";
import type { ServerAddress } from "./test/support/server.ts";

process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";
process.env.WRANGLER_SEND_METRICS = "false";

const BESIDE_SOURCE = "{shared,database,durable-objects,workers,sdk,cli}/**";
const withServer = {
  globalSetup: "test/support/global-setup.ts",
  testTimeout: 120_000,
  hookTimeout: 120_000,
};

const workersPool = cloudflareTest(({ inject }) => {
  const server = inject<ServerAddress>("server");
  return {
    wrangler: { configPath: "./wrangler.toml" },
    miniflare: {
      hyperdrives: { HYPERDRIVE: server.databaseUrl },
      bindings: { TIDEWAY_ADMIN_TOKEN: server.adminToken, TIDEWAY_ENCRYPTION_KEY: server.encryptionKey },
    },
  };
});

export default defineConfig({
  test: {
    // Most tests wait on a server, so more files than cores can run at once.
    maxWorkers: Math.min(availableParallelism() + 1, 8),
    silent: "passed-only",
    projects: [
      {
        test: {
          name: "unit",
          include: [`${BESIDE_SOURCE}/*.test.ts`],
          exclude: ["**/*.workers.test.ts"],
          testTimeout: 60_000,
        },
      },
      {
        plugins: [workersPool],
        test: { name: "workers", include: [`${BESIDE_SOURCE}/*.workers.test.ts`], ...withServer },
      },
      {
        test: {
          name: "e2e",
          include: ["test/**/*.test.ts"],
          exclude: ["test/browser/**", "test/install/**"],
          ...withServer,
        },
      },
      { test: { name: "browser", include: ["test/browser/**/*.test.ts"], ...withServer } },
      {
        test: {
          name: "install",
          include: ["test/install/**/*.test.ts"],
          testTimeout: 900_000,
          hookTimeout: 900_000,
        },
      },
    ],
  },
});
