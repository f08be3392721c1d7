import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { build } from "esbuild";
import fc from "fast-check";
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { claimPort } from "../../cli/dev/ports.ts";
import { packagePath, packageRoot } from "../../cli/package.ts";
import { signWake, wakeSecretOf } from "../../runner/worker/endpoints.ts";
import { endpoints } from "../../runner/worker/index.ts";
import { streams } from "../../sdk/index.ts";
import { readRecords } from "../../sdk/streams/reader.ts";
import { DEFAULT_WORKER_CONCURRENCY, MAX_WAKE_SIGNATURE_AGE_MS } from "../../shared/limits.ts";
import { WAKE_SIGNATURE_HEADER } from "../../shared/runner-protocol.ts";
import { startServer, type TestServer } from "../support/server.ts";
import { clientFor, isWaiting } from "./client.ts";

let server: TestServer;
let target: { apiUrl: string; secretKey: string };
let client: ReturnType<typeof clientFor>;
let workerUrl: string;

async function tideway(...args: string[]): Promise<string> {
  const env = { ...process.env, TIDEWAY_API_URL: target.apiUrl, TIDEWAY_SECRET_KEY: target.secretKey };
  return (await promisify(execFile)(process.execPath, [packagePath("dist/cli/main.js"), ...args], { env }))
    .stdout;
}

beforeAll(async () => {
  const { outputFiles } = await build({
    absWorkingDir: packageRoot,
    entryPoints: ["examples/worker/index.ts"],
    bundle: true,
    write: false,
    format: "esm",
    external: ["node:*"],
  });
  server = await startServer({ onLog: () => {} });
  target = { apiUrl: server.apiUrl, secretKey: server.local.environments.prod.secretKey };
  client = clientFor(target);
  const worker = {
    name: "tasks",
    modules: true,
    script: outputFiles[0]!.text,
    compatibilityDate: "2026-12-01",
    compatibilityFlags: ["nodejs_compat"],
    bindings: { TRIGGER_API_URL: target.apiUrl, TRIGGER_SECRET_KEY: target.secretKey },
  };
  const durableObjects = { TASK_HOSTS: { className: "TaskHost", useSQLite: true } };
  const misbound = { ...worker, name: "misbound", bindings: { ...worker.bindings, TASK_HOSTS: "text" } };
  await server.restart({ workers: [worker, { ...worker, name: "hosted", durableObjects }, misbound] });
});
afterAll(() => server.stop());

describe.each([
  ["without hosts", "tasks"],
  ["with hosts", "hosted"],
])("the example Worker, %s,", (_, name) => {
  beforeAll(async () => {
    if (workerUrl) {
      await endpoints.remove(workerUrl, client.options);
      // Ends the other Worker's runners, which have the same version.
      await server.restart();
    }
    workerUrl = server.workerUrls[name]!;
    expect(await tideway("endpoint", "add", workerUrl)).toMatch(/^Registered .* with countdown, launch/);
  });

  it("executes more runs at once than one runner takes", async () => {
    const trigger = () => client.trigger("countdown", { from: 60, secondsApart: 1 });
    const ids = await Promise.all(Array.from({ length: 2 * DEFAULT_WORKER_CONCURRENCY + 1 }, trigger));
    for (const id of ids) await client.until(id, (run) => run.status === "EXECUTING");
    for (const id of ids)
      expect(await client.retrieve(id)).toMatchObject({ status: "EXECUTING", attemptCount: 1 });
    await Promise.all(ids.map(client.cancel));
  }, 20_000);

  it("is woken by a trigger, streams live, and stores its log", async () => {
    const id = await client.trigger("countdown", { from: 3, secondsApart: 0.3 });
    const seen: unknown[] = [];
    for await (const tick of await streams.read(id, "ticks", { requestOptions: client.options })) {
      seen.push(tick, ...(tick === 3 ? [(await client.retrieve(id)).status] : []));
    }
    expect(seen).toEqual([3, "EXECUTING", 2, 1]);
    expect((await client.finished(id)).output).toBe("lift-off");
    const log = await Array.fromAsync(readRecords({ path: `/api/v1/runs/${id}/logs`, ...client.options }));
    expect(log).toMatchObject([{ data: { message: "Counting down" } }]);
  });

  it("leaves a long wait when it is idle, and is woken again to continue it", async () => {
    const id = await client.trigger("launch", { from: 1, secondsApart: 0 });
    const { metadata } = await client.until(id, (run) => isWaiting(run) && run.metadata?.goAheadUrl);
    await vi.waitUntil(() => server.logs.some((line) => line.includes(`${id} left this runner`)), 30_000);
    await fetch(metadata.goAheadUrl, { method: "POST" });
    expect(await client.finished(id)).toMatchObject({ output: "lift-off", attemptCount: 2 });
    const headers = { authorization: `Bearer ${target.secretKey}` };
    const trace = await fetch(`${target.apiUrl}/api/v1/runs/${id}/spans`, { headers });
    const own = ((await trace.json()) as any).spans.filter(({ kind }) => kind === "span");
    expect(own).toMatchObject([{ name: "go-ahead", to: expect.any(Number) }]);
    expect(own[0].isCut).toBeUndefined();
  });

  it("answers only a fresh signature made with its own key", async () => {
    const secret = await wakeSecretOf(target.secretKey);
    const statusWith = async (signature: string) =>
      (await fetch(workerUrl, { headers: { [WAKE_SIGNATURE_HEADER]: signature } })).status;
    const aged = (ms: number, key = secret) => signWake(key, String(Date.now() - ms)).then(statusWith);
    const slackMs = 20_000;
    expect(await aged(MAX_WAKE_SIGNATURE_AGE_MS - slackMs)).toBe(200);
    expect(await aged(MAX_WAKE_SIGNATURE_AGE_MS + 1)).toBe(401);
    expect(await aged(0, "another")).toBe(401);
    const refused = async (text: string) => (await statusWith(text)) === 401;
    await fc.assert(fc.asyncProperty(fc.string(), refused), { seed: 6, numRuns: 20 });
  });
});

describe("the runner routes", () => {
  it("list and remove endpoints, within one environment", async () => {
    expect(await endpoints.list(clientFor(await server.createEnvironment()).options)).toEqual([]);
    expect(JSON.parse(await tideway("endpoint", "list", "--json"))).toMatchObject([
      { url: expect.stringContaining(workerUrl) },
    ]);
    await endpoints.remove(workerUrl, client.options);
    await expect(endpoints.remove(workerUrl, client.options)).rejects.toMatchObject({ status: 404 });
  });

  it("say why a Worker cannot be registered", async () => {
    const other = clientFor(await server.createEnvironment()).options;
    await expect(endpoints.add(workerUrl, other)).rejects.toThrow("401: The request is not signed");
    await expect(endpoints.add(server.workerUrls.misbound!, client.options)).rejects.toThrow(
      "TASK_HOSTS must be a Durable Object binding",
    );
    await expect(endpoints.add(`${server.apiUrl}/healthz`, other)).rejects.toThrow(
      "not a Tideway task handler",
    );
    await expect(endpoints.add(`http://127.0.0.1:${await claimPort(0)}`, other)).rejects.toThrow(
      "Could not reach",
    );
  });

  it("refuse bad input, public tokens and other environments' runs", async () => {
    const environment = await server.createEnvironment();
    const handle = await environment.fetch("/api/v1/tasks/any/trigger", { json: {} });
    const headers = { authorization: `Bearer ${handle.headers.get("x-trigger-jwt")}` };
    const foreignWait = `/runner/v1/runs/${await client.trigger("absent")}/waits/target`;
    const build = { contentHash: "hash", tasks: [] };
    const put = (url: string, secret = "s".repeat(32)) => ({ method: "PUT", json: { url, secret, build } });
    const cases: [string, object, number][] = [
      ["/runner/v1/connect", {}, 426],
      ["/runner/v1/connect", { headers }, 403],
      ["/runner/v1/endpoints", { headers }, 403],
      ["/runner/v1/variables", { headers }, 403],
      ["/runner/v1/endpoints", put("not a url"), 400],
      ["/runner/v1/endpoints", put(workerUrl, "short"), 400],
      ["/runner/v1/endpoints", { method: "DELETE" }, 400],
      [`${foreignWait}?attempt=1`, { headers }, 403],
      [`${foreignWait}?attempt=1`, {}, 404],
      [`${foreignWait}?attempt=one`, {}, 400],
    ];
    for (const [path, init, status] of cases)
      expect((await environment.fetch(path, init)).status, path).toBe(status);
  });
});
