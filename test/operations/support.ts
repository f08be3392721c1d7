import { SignJWT } from "jose";
import { inject, type TestContext } from "vitest";
import { withPostgres } from "../../cli/database.ts";
import { randomText } from "../../shared/ids.ts";
import type { ServerAddress, TestEnvironment } from "../support/server.ts";

/** Calls the admin API, and gives the status with the parsed body. */
export async function admin(server: ServerAddress, method: string, path: string, json?: unknown) {
  const response = await fetch(`${server.apiUrl}/admin/v1${path}`, {
    method,
    headers: { authorization: `Bearer ${server.adminToken}` },
    body: json === undefined ? undefined : JSON.stringify(json),
  });
  return { status: response.status, body: (await response.json()) as any };
}

export function adminVariables({ apiUrl, adminToken }: ServerAddress) {
  return { TRIGGER_API_URL: apiUrl, TIDEWAY_ADMIN_TOKEN: adminToken };
}

export async function trigger(environment: TestEnvironment, task: string, payload: unknown, options = {}) {
  const response = await environment.fetch(`/api/v1/tasks/${task}/trigger`, { json: { payload, options } });
  if (!response.ok) throw new Error(await response.text());
  return ((await response.json()) as { id: string }).id;
}

/** Asks for a run that does not exist: 404 if the credential is accepted. */
export async function probe(apiUrl: string, credential: string): Promise<Response> {
  const response = await fetch(`${apiUrl}/api/v3/runs/run_none`, {
    headers: { authorization: `Bearer ${credential}` },
  });
  await response.clone().arrayBuffer();
  return response;
}

export function publicToken({ environmentId, secretKey }: TestEnvironment): Promise<string> {
  return new SignJWT({ sub: environmentId, pub: true, scopes: ["read:runs"] })
    .setProtectedHeader({ alg: "HS256" })
    .setIssuer("https://id.trigger.dev")
    .setAudience("https://api.trigger.dev")
    .setJti(crypto.randomUUID())
    .setExpirationTime("1h")
    .sign(new TextEncoder().encode(secretKey));
}

/** A new database in the shared server's Postgres. */
export async function emptyDatabase({ onTestFinished }: TestContext): Promise<string> {
  const { databaseUrl } = inject("server" as never) as ServerAddress;
  const name = `test_${randomText(12)}`;
  await withPostgres(databaseUrl, (sql) => sql`CREATE DATABASE ${sql(name)}`);
  onTestFinished(async () => {
    await withPostgres(databaseUrl, (sql) => sql`DROP DATABASE ${sql(name)} WITH (FORCE)`);
  });
  return databaseUrl.replace(/\w+$/, name);
}
