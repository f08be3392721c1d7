import { afterAll, beforeAll, expect, test } from "vitest";
import { packagePath } from "../../cli/package.ts";
import { adminVariables } from "../operations/support.ts";
import { runCli } from "../support/cli.ts";
import { type EdgeServer, startEdgeServer } from "./server.ts";

let server: EdgeServer;
beforeAll(async () => {
  server = await startEdgeServer();
});
afterAll(() => server.stop());

test("wrangler.toml keeps fetches public, and URLs out of the logs", async () => {
  const { unstable_readConfig } = await import("wrangler");
  const config = unstable_readConfig({ config: packagePath("wrangler.toml") });
  expect(config.compatibility_flags).toContain("global_fetch_strictly_public");
  expect(config.observability).toMatchObject({ enabled: true, logs: { invocation_logs: false } });
});

test("the smoke test passes, prints its latencies, and keeps to one tenant of its own", async () => {
  const doctor = () => runCli(["doctor", "--smoke"], { env: adminVariables(server) });
  for (const { code, stdout } of [await doctor(), await doctor()]) {
    expect(stdout).toMatch(/^ok +task .*\d ms.*\nok +batch .*\d ms.*\nok +stream .*resumed in \d+ ms/m);
    expect(code).toBe(0);
  }
  const { query } = await server.createEnvironment();
  const counts = await query(
    (sql) => sql`SELECT count(DISTINCT environment_id)::int FROM runs WHERE task LIKE 'smoke-%'`,
  );
  expect(counts[0]).toEqual({ count: 1 });
  expect(server.exceeded).toEqual([]);
});

test("the engine keeps no Postgres client between one flush and the next", async () => {
  const { fetch, query, environmentId } = await server.createEnvironment();
  await query((sql) => sql`ALTER TABLE runs ADD COLUMN client int DEFAULT pg_backend_pid()`);
  for (let round = 0; round < 4; round++) {
    await fetch("/api/v1/tasks/any/trigger", { json: {} });
    // A list waits for the outbox.
    await fetch("/api/v1/runs");
  }
  const clients = await query(
    (sql) => sql`SELECT DISTINCT client FROM runs WHERE environment_id = ${environmentId}`,
  );
  expect(clients).toHaveLength(4);
});

test("the smoke test fails when a stream loses its end", async () => {
  await server.restart({ vars: { STREAM_MAX_BYTES: "1024" } });
  const { code, stdout } = await runCli(["doctor", "--smoke"], { env: adminVariables(server) });
  expect(stdout).toMatch(/^ok +batch .*\nfailed +stream +\d+ of 40 chunks arrived/m);
  expect(code).toBe(1);
});
