import type { DatabaseFacts } from "../../database/diagnostics.ts";
import type { Client } from "../../sdk/core/client-options.ts";
import { errorOfResponse, request } from "../../sdk/core/http.ts";
import { sleep } from "../../shared/backoff.ts";
import { PROBE_GAP_MS, PROBE_PIECES } from "../../shared/limits.ts";
import { readMigrations } from "../database.ts";
import { adminApi } from "./connection.ts";

/** `run` gives what it found, or throws what is wrong and what to do about it. */
export interface Check {
  name: string;
  /** The check that must pass first. Otherwise this one would only report the same failure. */
  needs?: string;
  run(client: Client): Promise<string>;
}

const TIMEOUT_MS = 30_000;
/** Pieces that arrive closer together than this, first to last, were held and released at once. */
const HELD_BACK_SPREAD_MS = PROBE_GAP_MS / 2;

function probe(client: Client, name: string, init: RequestInit = {}): Promise<Response> {
  return fetch(`${client.baseURL}/admin/v1/diagnostics/${name}`, {
    headers: { authorization: `Bearer ${client.accessToken}` },
    signal: AbortSignal.timeout(TIMEOUT_MS),
    ...init,
  });
}

async function passes(client: Client, method: string, name: string): Promise<boolean> {
  return (await adminApi(client)<{ ok: boolean }>(method, ["diagnostics", name])).ok;
}

async function* slowBody(): AsyncGenerator<Uint8Array> {
  for (let piece = 0; piece < PROBE_PIECES; piece++) {
    if (piece > 0) await sleep(PROBE_GAP_MS);
    yield Buffer.from(`{"piece":${piece}}\n`);
  }
}

async function checkServer(clientConfig: Client): Promise<string> {
  const call = { clientConfig, retry: { maxAttempts: 1 } };
  const { data } = await request<{ status?: string } | undefined>("GET", "/healthz", call);
  if (data?.status !== "ok") throw new Error(`${clientConfig.baseURL} is not a Tideway server`);
  return "it answers, and its secrets, bindings and settings are in place";
}

async function checkAuth(client: Client): Promise<string> {
  await passes(client, "GET", "token");
  const { status, body } = await probe(client, "token", { headers: {} });
  await body?.cancel();
  if (status !== 401) throw new Error(`A request without the admin token got ${status}, not 401`);
  return "the admin token is accepted, and required";
}

function databaseFacts(client: Client): Promise<DatabaseFacts> {
  return adminApi(client)("GET", ["diagnostics", "database"]);
}

async function checkMigrations(client: Client): Promise<string> {
  const { migrations } = await databaseFacts(client);
  const missing = (await readMigrations())
    .map(({ name }) => name)
    .filter((name) => !migrations.includes(name));
  if (missing.length > 0) throw new Error(`Not applied: ${missing.join(", ")}. Run tideway migrate`);
  return `${migrations.length} applied`;
}

async function checkFreshReads(client: Client): Promise<string> {
  if (await passes(client, "POST", "fresh-reads")) return "a read sees the write before it";
  throw new Error("A read missed the write before it. Run wrangler hyperdrive update ID --caching-disabled");
}

async function checkEncryption(client: Client): Promise<string> {
  if (await passes(client, "GET", "encryption")) return "it opens the stored keys";
  throw new Error("TIDEWAY_ENCRYPTION_KEY is not the one with which the stored keys were encrypted");
}

async function checkStorage(client: Client): Promise<string> {
  if (await passes(client, "POST", "storage")) return "an object was written, read and deleted";
  throw new Error("An object that was written could not be read back");
}

async function checkUploads(client: Client): Promise<string> {
  const init = { method: "POST", body: slowBody(), duplex: "half" };
  const response = await probe(client, "upload", init as unknown as RequestInit);
  if (!response.ok) throw await errorOfResponse(response);
  const { spreadMs } = (await response.json()) as { spreadMs: number };
  if (spreadMs >= HELD_BACK_SPREAD_MS) return "pieces reach the Worker as they are sent";
  throw new Error(
    "Request bodies are buffered, so the official SDK's streams arrive late. Set request body buffering to none",
  );
}

async function checkEvents(client: Client): Promise<string> {
  const response = await probe(client, "events");
  if (!response.ok) throw await errorOfResponse(response);
  let firstAt: number | undefined;
  for await (const _ of response.body ?? []) firstAt ??= Date.now();
  if (Date.now() - (firstAt ?? Date.now()) >= HELD_BACK_SPREAD_MS) return "events arrive as they are sent";
  throw new Error("Responses are buffered, so readers get chunks late. Set response body buffering to none");
}

export const CHECKS: Check[] = [
  { name: "server", run: checkServer },
  { name: "auth", needs: "server", run: checkAuth },
  {
    name: "database",
    needs: "auth",
    run: async (client) => `Postgres ${(await databaseFacts(client)).version}`,
  },
  { name: "migrations", needs: "database", run: checkMigrations },
  { name: "fresh-reads", needs: "migrations", run: checkFreshReads },
  { name: "encryption-key", needs: "migrations", run: checkEncryption },
  { name: "r2", needs: "auth", run: checkStorage },
  { name: "uploads", needs: "auth", run: checkUploads },
  { name: "sse", needs: "auth", run: checkEvents },
];
