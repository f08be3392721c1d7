import { request } from "node:http";
import { buffer } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { withPostgres } from "../../cli/database.ts";
import { REQUEST_BURST_SECONDS } from "../../shared/limits.ts";
import { listen, runCli } from "../support/cli.ts";
import { createEnvironment, type ServerAddress, startServer, type TestServer } from "../support/server.ts";
import { adminVariables, probe, publicToken, trigger } from "./support.ts";

let server: TestServer;
beforeAll(async () => {
  server = await startServer({ vars: { PUBLIC_TOKEN_RATE_LIMIT: "1" } });
});
afterAll(() => server.stop());

/** The doctor's exit code, and what it says of each check that failed. */
async function doctor(address: ServerAddress) {
  const { code, stdout } = await runCli(["doctor", "--json"], { env: adminVariables(address) });
  const failed = JSON.parse(stdout).checks.filter((check: any) => check.status === "failed");
  return { code, failed: Object.fromEntries(failed.map((check: any) => [check.name, check.detail])) };
}

/** How many requests get through before the first 429, less the refills that the time taken allowed. */
async function exhaust(credential: string) {
  const startedAt = Date.now();
  for (let accepted = 0; accepted < 100; accepted++) {
    const response = await probe(server.apiUrl, credential);
    if (response.status !== 429) continue;
    expect(accepted).toBeGreaterThanOrEqual(REQUEST_BURST_SECONDS);
    expect(accepted).toBeLessThanOrEqual(REQUEST_BURST_SECONDS + (Date.now() - startedAt) / 1000);
    return response;
  }
  throw new Error("No request was refused");
}

describe.concurrent("a sound deployment", () => {
  test("passes the doctor", async () => {
    expect(await doctor(await createEnvironment())).toEqual({ code: 0, failed: {} });
  });

  test("fails the doctor from behind a proxy that buffers", async (context) => {
    const proxy = await listen(context, async (incoming, outgoing) => {
      const { method, headers, url } = incoming;
      const body = await buffer(incoming);
      request(server.apiUrl + url, { method, headers }, async (answer) => {
        const whole = await buffer(answer);
        outgoing.writeHead(answer.statusCode!, answer.headers).end(whole);
      }).end(body);
    });
    expect(await doctor({ ...server, apiUrl: proxy.origin })).toEqual({
      code: 1,
      failed: { uploads: expect.stringContaining("buffered"), sse: expect.stringContaining("buffered") },
    });
  });

  test("limits an environment's requests, and no other's", async () => {
    const env = await server.createEnvironment({ limits: { requestRate: 1 } });
    const refused = await exhaust(env.secretKey);
    expect(await refused.json()).toMatchObject({ code: "rate_limited" });
    expect(refused.headers.get("retry-after")).toBe("1");
    expect(refused.headers.get("access-control-allow-origin")).toBe("*");
    expect((await probe(env.apiUrl, env.environments.prod.secretKey)).status).toBe(404);

    const resetAt = Number(refused.headers.get("x-ratelimit-reset"));
    await vi.waitUntil(() => Date.now() > resetAt, 5000);
    expect((await probe(env.apiUrl, env.secretKey)).status).toBe(404);
  });

  test("limits one public token, and neither other tokens nor the secret key", async () => {
    const env = await server.createEnvironment();
    expect(await (await exhaust(await publicToken(env))).text()).toContain("This public token");
    for (const other of [await publicToken(env), env.secretKey]) {
      expect((await probe(env.apiUrl, other)).status).toBe(404);
    }
  });

  test("logs a refusal under the response's request id, without the path or the key", async () => {
    const env = await server.createEnvironment();
    const requestId = (await probe(env.apiUrl, env.secretKey)).headers.get("x-request-id")!;
    const line = await vi.waitUntil(() => server.logs.find((logged) => logged.includes(requestId)), 10_000);
    expect(JSON.parse(line)).toEqual({
      level: "info",
      event: "request",
      requestId,
      method: "GET",
      route: expect.stringMatching(/^\/api\/.*runs\/:\w+$/),
      status: 404,
      code: "not_found",
      environmentId: env.environmentId,
      durationMs: expect.any(Number),
    });
  });
});

describe("a broken deployment", () => {
  test("reports its outbox lag while Postgres is down", async () => {
    const env = await server.createEnvironment({ slug: "prod" });
    const headers = { authorization: `Bearer ${env.adminToken}` };
    const scrape = async () =>
      (await env.fetch(`/metrics?environment=${env.environmentId}`, { headers })).text();
    await trigger(env, "a", {});
    expect(await scrape()).toContain("tideway_database_up 1");
    await server.stopPostgres();
    try {
      await trigger(env, "a", {});
      const metrics = await scrape();
      expect(metrics).toContain("tideway_database_up 0");
      expect(metrics).toMatch(/^tideway_run_outbox_changes\{environment_type="production"\} [1-9]/m);
    } finally {
      await server.startPostgres();
    }
  });

  test("the doctor finds stale reads and the wrong encryption key", async () => {
    // To the Worker, a write that is held back looks just like a cache that repeats an old answer.
    await withPostgres(server.databaseUrl, (sql) =>
      sql.unsafe(`
        CREATE RULE stale AS ON INSERT TO read_probes DO INSTEAD NOTHING;
        UPDATE secret_keys SET sealed_secret = sealed_secret || 'AAAA'`),
    );
    expect((await doctor(server)).failed).toEqual({
      "fresh-reads": expect.stringContaining("--caching-disabled"),
      "encryption-key": expect.stringContaining("TIDEWAY_ENCRYPTION_KEY"),
    });
  });

  test("the doctor finds a missing migration", async () => {
    await withPostgres(
      server.databaseUrl,
      (sql) => sql`DELETE FROM tideway_migrations WHERE name LIKE '0002%'`,
    );
    expect((await doctor(server)).failed).toEqual({ migrations: expect.stringContaining("0002_runs.sql") });
  });

  test("without its secrets it refuses every request, and says which", async () => {
    await server.restart({ vars: { TIDEWAY_ADMIN_TOKEN: "", TIDEWAY_ENCRYPTION_KEY: "short" } });
    for (const path of ["/healthz", "/admin/v1/organizations", "/dashboard", "/api/v3/runs/run_none"]) {
      const response = await fetch(server.apiUrl + path, { headers: { authorization: "Bearer " } });
      expect(response.status).toBe(503);
      expect(await response.text()).toMatch(
        /TIDEWAY_ADMIN_TOKEN is missing.*TIDEWAY_ENCRYPTION_KEY is shorter/,
      );
    }
    expect((await doctor(server)).failed).toEqual({ server: expect.stringContaining("TIDEWAY_ADMIN_TOKEN") });
  });
});
