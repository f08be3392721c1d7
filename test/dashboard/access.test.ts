import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import { expireSecretKeys } from "../../database/keys.ts";
import { MAX_SIGN_IN_BODY_BYTES } from "../../shared/limits.ts";
import { signature } from "../../shared/secrets.ts";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";
import { postSession, signIn, signInLink } from "./support.ts";

let env: TestEnvironment;
let page: Awaited<ReturnType<typeof signIn>>;
let scope: string;

beforeAll(async () => {
  env = await createEnvironment();
  page = await signIn(env);
  scope = `/environments/${env.environmentId}`;
});

/** A grant as the server would have made it at another time, or under another admin token. */
async function grant(kind: string, adminToken: string, expiresAt: number) {
  const body = Buffer.from(JSON.stringify([expiresAt, {}])).toString("base64url");
  return `${body}.${await signature(env.encryptionKey, `dashboard-${kind}:${adminToken}`, body)}`;
}

describe.concurrent("the page", () => {
  test("is where the root leads", async () => {
    const response = await fetch(env.apiUrl, { redirect: "manual" });
    expect([response.status, response.headers.get("location")]).toEqual([302, "/dashboard"]);
  });

  test("allows only its own script, by a nonce that differs each time", async () => {
    const [first, second] = await Promise.all(
      ["", "/any/deep/link"].map((path) => fetch(`${env.apiUrl}/dashboard${path}`)),
    );
    const policy = first.headers.get("content-security-policy")!;
    const nonce = /script-src 'nonce-(\w+)';/.exec(policy)![1];
    expect(policy).toContain("default-src 'none'");
    expect(policy).toContain("frame-ancestors 'none'");
    expect(policy).not.toContain("unsafe");
    expect(await first.text()).toContain(`<script type="module" nonce="${nonce}"`);
    expect(await second.text()).toMatch(new RegExp(`<script type="module" nonce="(?!${nonce})`));
    expect(first.headers.get("cache-control")).toBe("no-store");
  });

  test("names assets that can be cached for good", async () => {
    const html = await (await fetch(`${env.apiUrl}/dashboard`)).text();
    const responses = await Promise.all(
      html.match(/\/dashboard\/assets\/[\w.]+/g)!.map((path) => fetch(env.apiUrl + path)),
    );
    expect(responses.map(({ headers }) => headers.get("content-type")!.split(";")[0])).toEqual([
      "image/svg+xml",
      "text/css",
      "text/javascript",
    ]);
    for (const { headers } of responses) expect(headers.get("cache-control")).toContain("immutable");
    expect((await fetch(`${env.apiUrl}/dashboard/assets/older.js`)).status).toBe(404);
  });
});

describe.concurrent("signing in", () => {
  test("sets a cookie that scripts and other sites cannot use, and that does not hold the token", async () => {
    const cookie = (await postSession(env.apiUrl, { adminToken: env.adminToken })).headers.get("set-cookie")!;
    expect(cookie.split("; ")).toEqual(
      expect.arrayContaining(["HttpOnly", "SameSite=Strict", "Path=/dashboard"]),
    );
    expect(cookie).not.toContain(env.adminToken);
  });

  test("takes the admin token and no other credential", async () => {
    for (const adminToken of ["", env.secretKey, env.accessToken, `${env.adminToken}x`]) {
      const response = await postSession(env.apiUrl, { adminToken });
      expect([response.status, response.headers.get("set-cookie")]).toEqual([401, null]);
    }
    expect((await env.fetch("/dashboard/api/sign-in-link", { method: "POST" })).status).toBe(401);
    expect((await page.call("/sign-in-link", { method: "POST" })).status).toBe(401);
  });

  test("works from a link, which carries a ticket in its fragment and not the token", async () => {
    const link = new URL(await signInLink(env));
    expect(link.pathname + link.search).toBe("/dashboard");
    expect(link.href).not.toContain(env.adminToken);
    expect((await postSession(env.apiUrl, { ticket: link.hash.replace("#sign-in=", "") })).status).toBe(204);
  });

  test("links and sessions expire, end with the admin token, and cannot stand in for each other", async () => {
    const name = page.cookie.split("=")[0];
    const asTicket = async (ticket: string) => (await postSession(env.apiUrl, { ticket })).status;
    const asCookie = async (value: string) =>
      (await page.call("/environments", { headers: { cookie: `${name}=${value}` } })).status;
    const later = Date.now() + 600_000;
    for (const [kind, other, use, accepted] of [
      ["link", "session", asTicket, 204],
      ["session", "link", asCookie, 200],
    ] as const) {
      expect(await use(await grant(kind, env.adminToken, later))).toBe(accepted);
      expect(await use(await grant(kind, env.adminToken, Date.now() - 1))).toBe(401);
      expect(await use(await grant(kind, "an earlier admin token", later))).toBe(401);
      expect(await use(await grant(other, env.adminToken, later))).toBe(401);
    }
  });

  test("refuses any other body with a 4xx", async () => {
    const text = fc.string({ unit: "binary" });
    const bodies = fc.oneof(fc.jsonValue(), fc.record({ ticket: text }), fc.record({ adminToken: text }));
    await fc.assert(
      fc.asyncProperty(bodies, async (body) => {
        expect([400, 401]).toContain((await postSession(env.apiUrl, body)).status);
      }),
      { seed: 1, numRuns: 40 },
    );
    const ofSize = (bytes: number) => ({ ticket: "x".repeat(bytes - '{"ticket":""}'.length) });
    expect((await postSession(env.apiUrl, ofSize(MAX_SIGN_IN_BODY_BYTES))).status).toBe(401);
    expect((await postSession(env.apiUrl, ofSize(MAX_SIGN_IN_BODY_BYTES + 1))).status).toBe(413);
  });
});

describe.concurrent("data routes", () => {
  test.each(["", "/workforce", "/activity?period=1h", "/batches", "/runs/run_x", "/api/v1/runs"])(
    "need the cookie: %s",
    async (path) => {
      const response = await env.fetch(`/dashboard/api${path ? scope + path : "/environments"}`);
      expect([response.status, (await response.json()).code]).toEqual([401, "signed_out"]);
    },
  );

  test("the cookie opens nothing outside the dashboard", async () => {
    expect((await fetch(`${env.apiUrl}/api/v1/runs`, { headers: { cookie: page.cookie } })).status).toBe(401);
  });

  test("refuse changes from any other origin, and make none", async () => {
    const trigger = (headers: Record<string, string>) =>
      page.call(`${scope}/api/v1/tasks/guarded/trigger`, { method: "POST", body: "{}", headers });
    const foreign: Record<string, string>[] = [
      {},
      { origin: "null" },
      { origin: "http://127.0.0.1:1" },
      { "sec-fetch-site": "same-site" },
      { "sec-fetch-site": "cross-site" },
      { "sec-fetch-site": "none" },
    ];
    for (const headers of foreign) {
      const response = await trigger(headers);
      expect([response.status, response.headers.get("access-control-allow-origin")]).toEqual([403, null]);
      expect((await postSession(env.apiUrl, { adminToken: env.adminToken }, headers)).status).toBe(403);
      expect((await page.call("/session", { method: "DELETE", headers })).status).toBe(403);
    }
    const { id } = await (await trigger({ "sec-fetch-site": "same-origin" })).json();
    const { data } = await (await env.fetch("/api/v1/runs?filter[taskIdentifier]=guarded")).json();
    expect(data.map((run) => run.id)).toEqual([id]);
  });

  test("show a run only under its own environment", async () => {
    const { id } = await (await env.fetch("/api/v1/tasks/mine/trigger", { json: {} })).json();
    for (const path of [`/runs/${id}`, `/api/v3/runs/${id}`]) {
      expect((await page.call(scope + path)).status).toBe(200);
      expect((await page.call(`/environments/${env.environments.prod.id}${path}`)).status).toBe(404);
    }
  });

  test("give the page no key, and no way to make a token", async () => {
    const listed = await (await page.call("/environments")).text();
    expect(listed).toContain(env.environmentId);
    expect(listed).not.toContain("tr_");
    for (const path of ["/api/v1/auth/public-tokens", "/api/v1/runs/..%2Fauth/public-tokens"]) {
      const body = JSON.stringify({ scopes: ["admin"] });
      expect((await page.call(scope + path, { method: "POST", body })).status).toBe(404);
    }
  });

  test("say so when an environment has no key left to act with", async () => {
    const { environmentId, query } = await createEnvironment();
    await query((sql) => expireSecretKeys(sql, { environmentId, graceMs: 0 }));
    const response = await page.call(`/environments/${environmentId}/api/v1/runs`);
    expect([response.status, (await response.json()).error]).toEqual([
      422,
      expect.stringContaining("revoked"),
    ]);
  });

  test("answer odd ids and parameters with a 4xx", async () => {
    const paths = [
      "/environments/%00/workforce",
      "/environments/%ff/batches",
      "/environments/env_none/api/v1/runs",
      `${scope}/runs/%00`,
      `${scope}/batches?before=%00`,
      `${scope}/activity`,
      `${scope}/activity?period=__proto__`,
      "/nothing",
    ];
    const statuses = await Promise.all(paths.map(async (path) => (await page.call(path)).status));
    expect(statuses).toEqual([400, 404, 404, 404, 400, 400, 400, 404]);
  });
});
