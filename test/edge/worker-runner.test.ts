import { once } from "node:events";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { build } from "esbuild";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { signWake, wakeSecretOf } from "../../runner/worker/endpoints.ts";
import { endpoints } from "../../runner/worker/index.ts";
import { streams } from "../../sdk/index.ts";
import { DEFAULT_WORKER_CONCURRENCY, MAX_WAKE_UPS_AT_ONCE } from "../../shared/limits.ts";
import { WAKE_SIGNATURE_HEADER } from "../../shared/runner-protocol.ts";
import { clientFor, isWaiting } from "../runner/client.ts";
import { startEdgeServer } from "./server.ts";
import { edgeControls, onEdge } from "./wrap.ts";

const PATIENCE = { timeout: 60_000, interval: 50 };
/** Shortened from 30 s, so that the test need not wait that long to see a request cut off. */
const WAIT_UNTIL_MS = 1000;

const range = (length) => Array.from({ length }, (_, n) => n);

const TENANTS = {
  streaming: { hasHosts: true },
  reset: { hasHosts: true },
  "frugal, with hosts": { hasHosts: true, subrequests: 200 },
  "frugal, without": { hasHosts: false, subrequests: 200 },
  hostless: { hasHosts: false },
  dropped: { hasHosts: false, waitUntilMs: 30_000 },
};

let server;
const secretKeys = {};
const workerNameOf = (tenant) => tenant.replaceAll(/\W+/g, "-");

async function workerOf([tenant, { hasHosts, subrequests = 10_000, waitUntilMs = WAIT_UNTIL_MS }]) {
  const { outputFiles } = await build({
    entryPoints: [join(import.meta.dirname, "tasks.worker.js")],
    bundle: true,
    write: false,
    format: "esm",
    external: ["node:*"],
    define: { SUBREQUESTS: String(subrequests) },
  });
  secretKeys[tenant] = (await server.createEnvironment({ slug: "prod" })).secretKey;
  const worker = {
    name: workerNameOf(tenant),
    script: outputFiles[0].text,
    compatibilityFlags: ["nodejs_compat"],
    bindings: { TRIGGER_API_URL: server.apiUrl, TRIGGER_SECRET_KEY: secretKeys[tenant] },
    durableObjects: hasHosts ? { TASK_HOSTS: { className: "TaskHost", useSQLite: true } } : {},
  };
  return onEdge(worker, { subrequests, waitUntilMs });
}

beforeAll(async () => {
  server = await startEdgeServer({ onLog: () => {}, vars: { RUNNER_HEARTBEAT_INTERVAL: "3s" } });
  await server.restart({ workers: await Promise.all(Object.entries(TENANTS).map(workerOf)) });
});
afterAll(() => server.stop());

async function register(tenant) {
  const url = server.workerUrls[workerNameOf(tenant)];
  const client = clientFor({ apiUrl: server.apiUrl, secretKey: secretKeys[tenant] });
  await endpoints.add(url, client.options);
  return {
    client,
    url,
    tenant: edgeControls(url),
    runners: async () => (await fetch(`${url}/runners`)).json(),
  };
}

/** A model that answers only when the test tells it to, unless `answerAtOnce` gives a text. */
async function startModel(answerAtOnce = (_path) => undefined) {
  const calls = [];
  const model = createServer(({ url: path }, response) => {
    calls.push({ path, response });
    const text = answerAtOnce(path);
    if (text !== undefined) response.end(text);
  }).listen(0, "127.0.0.1");
  await once(model, "listening");
  onTestFinished(() => model.close().closeAllConnections());
  return {
    url: `http://127.0.0.1:${model.address().port}`,
    calls,
    called: (count) => vi.waitUntil(() => calls.length >= count, PATIENCE),
  };
}

const tokenOf = (path, n) => `${path}:${n} `;

async function sendTokens(model, numbers) {
  for (const n of numbers) {
    for (const { path, response } of model.calls) response.write(tokenOf(path, n));
    await sleep(500);
  }
}

async function streamedText(client, id) {
  return (await Array.fromAsync(await streams.read(id, "tokens", { requestOptions: client.options }))).join(
    "",
  );
}

test("200 runs stream from a slow model at once, through a restart of the engine, and their hosts then leave", async () => {
  const { client, runners } = await register("streaming");
  const model = await startModel();
  const ids = await Promise.all(range(200).map((n) => client.trigger("answer", `${model.url}/${n}`)));
  // No call has its headers until all have been made, so each needs a connection of its own.
  await model.called(200);
  await sendTokens(model, [0, 1, 2]);
  expect(await server.edge.restart("RunEngine")).toBeGreaterThan(0);
  await sendTokens(model, [3, 4, 5, 6, 7, 8, 9]);
  for (const { response } of model.calls) response.end();

  const runs = await Promise.all(ids.map(client.finished));
  expect(runs.map((run) => [run.status, run.attemptCount])).toEqual(ids.map(() => ["COMPLETED", 1]));
  expect(await Promise.all(ids.map((id) => streamedText(client, id)))).toEqual(
    range(200).map((run) =>
      range(10)
        .map((n) => tokenOf(`/${run}`, n))
        .join(""),
    ),
  );
  expect(model.calls).toHaveLength(200);
  expect(server.exceeded).toEqual([]);
  const { started } = await runners();
  expect(started).toBeLessThanOrEqual(200 / DEFAULT_WORKER_CONCURRENCY + MAX_WAKE_UPS_AT_ONCE);
  await expect.poll(runners, PATIENCE).toEqual({ started, left: started });
});

test("a host that is reset costs an executing run one attempt, and repeats no finished step", async () => {
  const { client, tenant } = await register("reset");
  let isReset = false;
  const model = await startModel((path) => (isReset || path.endsWith("plan") ? path : undefined));
  const executing = await client.trigger("research", { url: `${model.url}/a` });
  const waiting = await client.trigger("research", { url: `${model.url}/b`, pauseSeconds: 6 });
  await Promise.all([model.called(3), client.until(waiting, isWaiting)]);
  isReset = true;
  expect(await tenant.restart("TaskHost")).toBe(1);

  expect(await client.finished(executing)).toMatchObject({
    output: ["/a/plan", "/a/write"],
    attemptCount: 2,
  });
  expect(await client.finished(waiting)).toMatchObject({ output: ["/b/plan", "/b/write"], attemptCount: 2 });
  const paths = model.calls.map((call) => call.path);
  expect(paths.sort((a, b) => a.localeCompare(b))).toEqual([
    "/a/plan",
    "/a/write",
    "/a/write",
    "/b/plan",
    "/b/write",
  ]);
});

test("without hosts, more invocations are woken for more slow calls than one has connections", async () => {
  const { client } = await register("hostless");
  const model = await startModel();
  const ids = await Promise.all(range(30).map((n) => client.trigger("answer", `${model.url}/${n}`)));
  await model.called(30);
  for (const { path, response } of model.calls) response.end(path);
  expect(await Promise.all(ids.map((id) => streamedText(client, id)))).toEqual(range(30).map((n) => `/${n}`));
  expect(server.exceeded).toEqual([]);
});

test.each(["frugal, with hosts", "frugal, without"])(
  "a runner leaves before its subrequests run out (%s)",
  async (tenant) => {
    const { client } = await register(tenant);
    const model = await startModel(() => "page");
    // One after another, so that one runner would otherwise take them all.
    for (let n = 0; n < 8; n++) {
      const run = await client.run("crawl", { url: model.url, pages: 30 });
      expect(run).toMatchObject({ status: "COMPLETED", attemptCount: 1 });
    }
    expect(server.exceeded).toEqual([]);
  },
);

test("without hosts, an invocation whose response is dropped takes no more runs", async () => {
  const { client, url, runners } = await register("dropped");
  const model = await startModel((path) => (path === "/slow" ? undefined : "page"));
  const signature = await signWake(await wakeSecretOf(secretKeys.dropped), String(Date.now()));
  const wake = request(url, { method: "POST", headers: { [WAKE_SIGNATURE_HEADER]: signature } }).end();
  const [response] = await once(wake, "response");
  response.on("error", () => {}).resume();
  // A second tick shows that the runner has had time to connect.
  for (let tick = 0; tick < 2; tick++) await once(response, "data");
  const slow = await client.trigger("answer", `${model.url}/slow`);
  await model.called(1);
  const { started } = await runners();
  wake.destroy();

  const isServedByAnother = async () => {
    await client.run("crawl", { url: model.url, pages: 1 });
    return (await runners()).started > started;
  };
  await vi.waitUntil(isServedByAnother, { timeout: 15_000 });
  model.calls[0].response.end();
  expect(await client.finished(slow)).toMatchObject({ status: "COMPLETED", attemptCount: 1 });
});
