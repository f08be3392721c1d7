import { availableParallelism } from "node:os";
import { join } from "node:path";
import { cloudflareTest } from "@cloudflare/vitest-plugin";
import { defineConfig } from "vitest/config";
import type { ServerAddress } from "./test/support/server.ts";

process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";
process.env.WRANGLER_SEND_METRICS = "false";
// The tests start many Node processes, which would each compile the same packages.
process.env.NODE_COMPILE_CACHE ??= join(import.meta.dirname, "node_modules/.cache/compiled");

const BESIDE_SOURCE = "{shared,database,durable-objects,workers,sdk,runner,dashboard,cli}/**";
/** These drive `tideway` and `trigger.dev` as processes, which takes too long for `npm test`. */
const COMMAND_LINE_TESTS = [
  "test/compat/{official-cli,dev-session,sdk-4-0,sdk-4-4}.test.ts",
  "test/chat/official.test.ts",
  "test/deploy/*.test.ts",
  "test/operations/{admin,deployment,dev}.test.ts",
  "test/runner/{node-runner,isolation,stopping,supervised-versions}.test.ts",
  // Loading a bundle changes globals that the official clients use, so it cannot share their process.
  "test/runner/project-errors.test.ts",
];
/** The main scenarios, which run a second time under the stand-in for production. */
const EDGE_SCENARIOS = [
  "test/main-job.test.ts",
  "test/compat/runner.test.ts",
  "test/api/subscriptions.test.ts",
  "test/batches/sdk.test.ts",
  "test/streams/{sdk,official,input}.test.ts",
  "test/runner/{steps,waits}.test.ts",
  "test/chat/turns.test.ts",
];
const withServer = {
  globalSetup: "test/support/global-setup.ts",
  testTimeout: 120_000,
  hookTimeout: 120_000,
  // The default of one second is less than a busy machine can take over one request.
  expect: { poll: { timeout: 30_000 } },
};
const sharingProcesses = {
  isolate: false,
  setupFiles: "test/support/fresh-modules.ts",
  execArgv: ["--disable-warning=ExperimentalWarning"],
};

/** Read here, since a test in workerd does not see this process's environment. */
const lossless = {
  seed: Number(process.env.LOSSLESS_SEED ?? 20),
  numRuns: Number(process.env.LOSSLESS_CASES ?? 15),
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
    maxWorkers: Math.min(availableParallelism() + 2, 8),
    silent: "passed-only",
    projects: [
      {
        test: {
          name: "unit",
          include: [`${BESIDE_SOURCE}/*.test.ts`],
          exclude: ["**/*.workers.test.ts"],
          testTimeout: 60_000,
          ...sharingProcesses,
        },
      },
      {
        plugins: [workersPool],
        test: {
          name: "workers",
          include: [`${BESIDE_SOURCE}/*.workers.test.ts`],
          provide: { lossless },
          ...withServer,
        },
      },
      {
        test: {
          name: "e2e",
          include: ["test/**/*.test.ts"],
          exclude: [
            "test/browser/**",
            "test/install/**",
            "test/edge/**",
            "test/conformance/**",
            ...COMMAND_LINE_TESTS,
          ],
          ...sharingProcesses,
          ...withServer,
        },
      },
      {
        test: {
          name: "edge",
          include: ["test/edge/**/*.test.ts", ...EDGE_SCENARIOS],
          ...sharingProcesses,
          ...withServer,
        },
      },
      { test: { name: "cli", include: COMMAND_LINE_TESTS, ...withServer } },
      { test: { name: "conformance", include: ["test/conformance/*.test.ts"], ...withServer } },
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
