import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { DAY } from "../../shared/durations.ts";
import { MAX_MEMBERS, MEMBER_RECHECK_MS } from "../../shared/limits.ts";
import { signature } from "../../shared/secrets.ts";
import { adminVariables } from "../operations/support.ts";
import { runCli } from "../support/cli.ts";
import { createEnvironment } from "../support/server.ts";
import { accept, memberApi, sessionOf, signInAs } from "./support.ts";

describe.concurrent("members", () => {
  test("an invitation works once, even when accepted many times at once", async () => {
    const env = await createEnvironment();
    const { invitationUrl } = await (await memberApi(env)("POST", "", { name: "a", role: "viewer" })).json();
    const answers = await Promise.all([1, 2, 3, 4].map(() => accept(env, invitationUrl)));
    expect(answers.map(({ status }) => status).toSorted((a, b) => a - b)).toEqual([204, 401, 401, 401]);
  });

  test("an invitation ends when it is replaced, expires or is revoked", async () => {
    const env = await createEnvironment();
    const api = memberApi(env);
    const { id, invitationUrl: first } = await (await api("POST", "", { name: "a", role: "viewer" })).json();
    const link = async (body = {}) => (await api("POST", `/${id}/invitation`, body)).json();
    const second = await link({ expiresIn: "1h" });
    expect((Date.parse(second.invitationExpiresAt) - Date.now()) / 3_600_000).toBeCloseTo(1, 1);
    expect((await accept(env, first)).status).toBe(401);
    await env.query((sql) => sql`UPDATE members SET invitation_expires_at = now() WHERE id = ${id}`);
    expect((await accept(env, second.invitationUrl)).status).toBe(401);
    const third = await link();
    await api("DELETE", `/${id}`);
    expect((await accept(env, third.invitationUrl)).status).toBe(401);
  });

  test("bad input, a taken name, another organization's member and one too many are refused", async () => {
    const [env, other] = await Promise.all([createEnvironment(), createEnvironment()]);
    const invite = async (more: object) =>
      (await memberApi(env)("POST", "", { name: "a", role: "viewer", ...more })).status;
    for (const bad of [
      { name: " " },
      { name: "\0" },
      { role: "admin" },
      { expiresIn: "31d" },
      { expiresIn: "0s" },
    ]) {
      expect(await invite(bad)).toBe(400);
    }
    expect([await invite({}), await invite({})]).toEqual([201, 409]);
    const { id } = await signInAs(other, "viewer");
    expect((await memberApi(env)("POST", `/${id}/invitation`, {})).status).toBe(404);
    expect((await memberApi(env)("PATCH", `/${id}`, { role: "operator" })).status).toBe(404);
    expect((await memberApi(env)("DELETE", `/${id}`)).status).toBe(404);
    const organizationId = env.environment.organization.id;
    await env.query(
      (sql) => sql`INSERT INTO members (id, organization_id, name, role)
        SELECT ${organizationId}::text || n, ${organizationId}, n, 'viewer' FROM generate_series(2, ${MAX_MEMBERS}::int) n`,
    );
    expect(await invite({ name: "b" })).toBe(422);
  });

  test("the command line invites, links, changes the role of an open session and ends it", async () => {
    const env = await createEnvironment();
    const cli = async (command: string, ...rest: string[]) => {
      const args = ["admin", "members", command, env.environment.organization.slug, ...rest];
      const result = await runCli(args, { env: adminVariables(env) });
      expect(result).toMatchObject({ code: 0, stderr: "" });
      return result.stdout.trim();
    };
    expect(await cli("invite", "on call", "--role", "operator")).toContain("#invitation=");
    const page = sessionOf(env.apiUrl, await accept(env, await cli("link", "on call")));
    const keys = async () => (await page.call(`/environments/${env.environmentId}/keys`)).status;
    expect(await keys()).toBe(200);
    await cli("set-role", "on call", "viewer");
    expect(await keys()).toBe(403);
    expect(await cli("list")).toMatch(/on call +viewer/);
    await cli("revoke", "on call");
    expect(await keys()).toBe(401);
  });

  test("a session in use is renewed", async () => {
    const env = await createEnvironment();
    const { id, cookie, call } = await signInAs(env, "viewer");
    expect((await call("/environments")).headers.get("set-cookie")).toBeNull();
    const grant = [Date.now() + DAY, { memberId: id, issuedAt: Date.now() - 2 * DAY }];
    const body = Buffer.from(JSON.stringify(grant)).toString("base64url");
    const old = `${cookie.split("=")[0]}=${body}.${await signature(env.encryptionKey, `dashboard-member:${env.adminToken}`, body)}`;
    const renewed = sessionOf(env.apiUrl, await call("/environments", { headers: { cookie: old } }));
    expect(renewed.cookie).not.toBe(old);
    expect(await (await renewed.call("/environments")).json()).toMatchObject([{ role: "viewer" }, {}]);
  });

  test("a viewer's open stream hides tokens, and ends when they are revoked", async () => {
    const env = await createEnvironment();
    const viewer = await signInAs(env, "viewer");
    const triggered = await env.fetch("/api/v1/tasks/task/trigger", { json: {} });
    const token = triggered.headers.get("x-trigger-jwt");
    const stream = `/realtime/v1/streams/${(await triggered.json()).id}`;
    const append = (body: string) => env.fetch(`${stream}/self/text/append`, { method: "POST", body });
    await append(`before ${token}`);
    const response = await viewer.call(`/environments/${env.environmentId}${stream}/text`);
    let text = "";
    for await (const part of response.body.pipeThrough(new TextDecoderStream())) {
      text += part;
      if (text.includes("after")) break;
      if (!part.includes("[hidden]") && !part.includes(token)) continue;
      await memberApi(env)("DELETE", `/${viewer.id}`);
      await sleep(MEMBER_RECHECK_MS);
      await append("after");
    }
    expect(text).toContain("before [hidden]");
    expect(text).not.toContain("after");
  });
});
