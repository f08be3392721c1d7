import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { task } from "../../sdk/index.ts";
import { MAX_ENVIRONMENT_VARIABLES, MAX_SLUG_LENGTH, MAX_VARIABLE_BYTES } from "../../shared/limits.ts";
import { listen, runCli, temporaryFolder } from "../support/cli.ts";
import { runTasks } from "../support/runner.ts";
import { createEnvironment } from "../support/server.ts";
import { admin, adminVariables, probe, publicToken } from "./support.ts";

const uniqueSlug = () => crypto.randomUUID();

describe.concurrent("tideway admin", () => {
  test("takes an operator from nothing to a working key, and manages it", async () => {
    const server = await createEnvironment();
    const cli = async (line: string, input?: string) => {
      const result = await runCli(["admin", ...line.split(" "), "--json"], {
        env: adminVariables(server),
        input,
      });
      expect(result).toMatchObject({ code: 0, stderr: "" });
      return JSON.parse(result.stdout);
    };
    const org = uniqueSlug();
    await cli(`orgs create ${org} --run-concurrency 7 --batch-rate-limit-max 50`);
    const changed = await cli(`orgs update ${org} --run-concurrency default --request-rate 900`);
    expect(changed.limits).toEqual({ batchRateLimitMax: 50, requestRate: 900 });

    const project = await cli(`projects create ${org} shop --location-hint weur`);
    expect(project.environments.prod).toMatchObject({ type: "PRODUCTION", locationHint: "weur" });
    expect((await probe(server.apiUrl, project.environments.prod.secretKey)).status).toBe(404);

    const staging = await cli(`envs create ${org}/shop staging`);
    expect(staging.secretKey).toMatch(/^tr_stg_/);
    expect(await cli(`envs update ${staging.id} --location-hint oc`)).toMatchObject({ locationHint: "oc" });

    const name = `${org}/shop/staging`;
    await cli(`vars set ${name} API_KEY`, "two\nlines\n");
    expect(await cli(`vars list ${name} --show-values`)).toEqual([{ name: "API_KEY", value: "two\nlines" }]);

    const rotated = await cli(`keys rotate ${name} --grace 0s`);
    expect((await probe(server.apiUrl, staging.secretKey)).status).toBe(401);
    await cli(`keys revoke ${name} ${rotated.id}`);
    expect(await cli(`keys list ${name}`)).toEqual([]);
  });

  test("prints tables for people, and one line with exit code 1 for a failure", async () => {
    const server = await createEnvironment();
    await createEnvironment();
    const env = adminVariables(server);
    const listed = await runCli(["admin", "envs", "list"], { env });
    expect(listed.stdout).toMatch(/^ENVIRONMENT +ID +TYPE +LOCATION\n/);
    expect(listed.stdout).toContain(server.environmentId);
    expect(await runCli(["admin", "keys", "rotate", "prod"], { env })).toEqual({
      code: 1,
      stdout: "",
      stderr: expect.stringMatching(/^error: The environment prod is ambiguous\. .*\n$/),
    });
    expect(
      await runCli(["admin", "orgs", "list"], { env: { ...env, TIDEWAY_ADMIN_TOKEN: "wrong" } }),
    ).toEqual({
      code: 1,
      stdout: "",
      stderr: "error: This route needs the admin token\n",
    });
  });

  test("sends the local admin token to the local server only", async (context) => {
    const { apiUrl, adminToken } = await createEnvironment();
    const dataDir = await temporaryFolder(context);
    await writeFile(join(dataDir, "local.json"), JSON.stringify({ apiUrl, adminToken }));
    let requests = 0;
    const other = await listen(context, (_, response) => response.end(String(++requests)));
    const list = ["admin", "orgs", "list", "--data-dir", dataDir];
    expect((await runCli(list)).code).toBe(0);
    expect((await runCli([...list, "--url", other.origin])).stderr).toContain("Set TIDEWAY_ADMIN_TOKEN");
    expect(requests).toBe(0);
  });
});

describe.concurrent("keys", () => {
  test("after a rotation the old key and its tokens work until the grace ends", async () => {
    const env = await createEnvironment();
    const keys = `/environments/${env.environmentId}/keys`;
    const token = await publicToken(env);
    const statuses = (...credentials: string[]) =>
      Promise.all(credentials.map(async (credential) => (await probe(env.apiUrl, credential)).status));

    const second = (await admin(env, "POST", `${keys}/rotate`, {})).body.secretKey;
    expect(await statuses(env.secretKey, token, second)).toEqual([404, 404, 404]);
    const [newest, old] = (await admin(env, "GET", keys)).body.data;
    expect(newest).toMatchObject({ secretKey: second, expiresAt: null });
    expect((Date.parse(old.expiresAt) - Date.now()) / 3_600_000).toBeCloseTo(24, 1);

    await admin(env, "POST", `${keys}/rotate`, { grace: "30d" });
    expect((await admin(env, "GET", keys)).body.data.at(-1).expiresAt).toBe(old.expiresAt);
    expect((await admin(env, "POST", `${keys}/rotate`, { grace: "30d1ms" })).status).toBe(400);

    const last = (await admin(env, "POST", `${keys}/rotate`, { grace: "0s" })).body.secretKey;
    expect(await statuses(env.secretKey, token, second, last)).toEqual([401, 401, 401, 404]);
  });

  test("rotations at once leave one key", async () => {
    const env = await createEnvironment();
    const keys = `/environments/${env.environmentId}/keys`;
    await Promise.all([1, 2, 3, 4].map(() => admin(env, "POST", `${keys}/rotate`, { grace: "1h" })));
    const listed = (await admin(env, "GET", keys)).body.data;
    expect(listed.filter((key: any) => key.expiresAt === null)).toEqual([listed[0]]);
  });

  test.for(["revocation", "the end of a grace"])("%s disconnects the key's runners", async (cause) => {
    const env = await createEnvironment();
    const keys = `/environments/${env.environmentId}/keys`;
    const runner = await runTasks(env, [task({ id: `idle-${cause.length}`, run: async () => {} })]);
    if (cause === "revocation")
      await admin(env, "DELETE", `${keys}/${(await admin(env, "GET", keys)).body.data[0].id}`);
    else await admin(env, "POST", `${keys}/rotate`, { grace: "100ms" });
    await runner.waitForEvent((event) => event.type === "disconnected");
    expect((await probe(env.apiUrl, env.secretKey)).status).toBe(401);
    await runner.stop().catch(() => {});
  });

  test("a key cannot be revoked through another environment", async () => {
    const env = await createEnvironment();
    const [key] = (await admin(env, "GET", `/environments/${env.environmentId}/keys`)).body.data;
    expect(
      (await admin(env, "DELETE", `/environments/${env.environments.prod.id}/keys/${key.id}`)).status,
    ).toBe(404);
    expect((await probe(env.apiUrl, env.secretKey)).status).toBe(404);
  });

  test("a revoked access token no longer signs in", async () => {
    const env = await createEnvironment();
    const tokens = `/organizations/${env.environment.organization.slug}/access-tokens`;
    const { id, accessToken } = (await admin(env, "POST", tokens)).body;
    const whoami = async () =>
      (await env.fetch("/api/v2/whoami", { headers: { authorization: `Bearer ${accessToken}` } })).status;
    expect(await whoami()).toBe(200);
    await admin(env, "DELETE", `${tokens}/${id}`);
    expect(await whoami()).toBe(401);
    expect((await admin(env, "GET", tokens)).body.data).toHaveLength(1);
  });
});

describe.concurrent("the admin API", () => {
  test("refuses an environment's own key", async () => {
    const env = await createEnvironment();
    for (const path of ["/admin/v1/environments", "/metrics"])
      expect((await env.fetch(path)).status).toBe(401);
  });

  test("refuses a taken slug, a long one and an unknown limit", async () => {
    const env = await createEnvironment();
    const create = async (body: object) => (await admin(env, "POST", "/organizations", body)).status;
    const longest = uniqueSlug().padEnd(MAX_SLUG_LENGTH, "x");
    expect(await create({ slug: longest })).toBe(201);
    expect(await create({ slug: longest })).toBe(409);
    expect(await create({ slug: `${longest}x` })).toBe(400);
    expect(await create({ slug: uniqueSlug(), limits: { speed: 1 } })).toBe(400);
  });

  test("stores variables encrypted, up to their limits", async () => {
    const env = await createEnvironment();
    const variables = `/environments/${env.environmentId}/variables`;
    const put = async (name: string, value: string) =>
      (await admin(env, "PUT", `${variables}/${name}`, { value })).status;
    expect(await put("BIG", "é".repeat(MAX_VARIABLE_BYTES / 2))).toBe(200);
    expect(await put("BIG", `${"é".repeat(MAX_VARIABLE_BYTES / 2)}x`)).toBe(413);
    expect(await put("__proto__", "x")).toBe(400);
    const [stored] = await env.query(
      (sql) =>
        sql`SELECT sealed_value FROM environment_variables WHERE environment_id = ${env.environmentId}`,
    );
    expect(stored!.sealed_value).not.toContain("é");

    await env.query(
      (sql) => sql`
        INSERT INTO environment_variables
        SELECT ${env.environmentId}, 'V' || n, ${stored!.sealed_value}
        FROM generate_series(3, ${MAX_ENVIRONMENT_VARIABLES}::integer) n`,
    );
    expect([await put("LAST", "x"), await put("EXTRA", "x"), await put("LAST", "y")]).toEqual([
      200, 422, 200,
    ]);
    expect((await admin(env, "DELETE", `${variables}/LAST`)).status).toBe(200);
    expect((await admin(env, "DELETE", `${variables}/LAST`)).status).toBe(404);
  });

  test("answers any text in a path or body without a fault", async () => {
    const env = await createEnvironment();
    const text = fc.oneof(
      fc.string({ unit: "binary" }),
      fc.constantFrom("\0", "\ud800", "__proto__", "'; --"),
    );
    for (const value of fc.sample(text, { seed: 8, numRuns: 12 })) {
      const segment = `x${encodeURIComponent(value.toWellFormed())}`;
      const answers = await Promise.all([
        admin(env, "PATCH", `/organizations/${env.environment.organization.slug}`, { name: value }),
        admin(env, "GET", `/environments/${segment}/keys`),
        admin(env, "PUT", `/environments/${env.environmentId}/variables/A`, { value }),
        admin(env, "POST", "/environments", { projectRef: value, slug: "a", type: "STAGING" }),
      ]);
      for (const { status } of answers) expect(status).toBeLessThan(500);
    }
  });
});
