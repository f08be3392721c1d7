import { auth, batch, BatchTriggerError, configure, tasks } from "@trigger.dev/sdk";
import { beforeAll, describe, expect, it } from "vitest";
import { signPublicToken } from "../../shared/public-token.ts";
import { batchApi, line, lines, NO_RATE_LIMIT, range } from "../support/batches.ts";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";

let environment: TestEnvironment;
let api: ReturnType<typeof batchApi>;

beforeAll(async () => {
  environment = await createEnvironment({ limits: NO_RATE_LIMIT });
  api = batchApi(environment);
});

async function holderOf(scopes: string[], otu?: boolean) {
  const claims = { sub: environment.environmentId, scopes, otu };
  return batchApi(environment, await signPublicToken(environment.secretKey, claims));
}

describe.concurrent("creating a batch", () => {
  it("takes from 1 to 100,000 items", async () => {
    const statuses = [0, 1.5, 1, 100_000, 100_001].map(
      async (runCount) => (await api.create({ runCount })).status,
    );
    expect(await Promise.all(statuses)).toEqual([400, 400, 202, 202, 400]);
  });

  it("gives a retried request the same batch", async () => {
    const create = () => api.create({ runCount: 2 }, { "x-trigger-request-idempotency-key": "retried" });
    const [first, second] = await Promise.all([create(), create()]);
    expect(second.body).toEqual(first.body);
  });

  it("gives a key the same batch, which is cached only once it is sealed", async () => {
    const request = { runCount: 2, idempotencyKey: "key", taskIdentifiers: ["b", "a"] };
    const id = await api.open(2, request);
    await api.upload(id, lines([0]));
    expect(await api.create({ ...request, taskIdentifiers: ["a", "b"] })).toMatchObject({
      status: 202,
      body: { id, isCached: false, enqueuedCount: 1 },
    });
    expect((await api.create({ ...request, runCount: 3 })).status).toBe(422);
    await api.upload(id, lines([1]));
    expect(await api.create(request)).toMatchObject({ status: 200, body: { id, isCached: true } });
    expect(await api.open(2, { ...request, taskIdentifiers: ["a"] })).not.toBe(id);
  });

  it("charges the bucket all or nothing, and says when the rest will fit", async () => {
    const limited = batchApi(await createEnvironment());
    await limited.open(1195, { idempotencyKey: "charged once" });
    await limited.open(1195, { idempotencyKey: "charged once" });
    const { status, headers } = await limited.create({ runCount: 100 });
    expect(status).toBe(429);
    expect(headers.get("x-ratelimit-limit")).toBe("1200");
    // Ten intervals of ten seconds, less however long this test has taken.
    expect(Number(headers.get("x-ratelimit-reset")) - Date.now()).toBeGreaterThan(80_000);
    expect(Number(headers.get("retry-after"))).toBeLessThanOrEqual(100);
    await limited.open(5);
  });

  it("tells a batch that can never fit how to raise the limit", async () => {
    const limited = batchApi(await createEnvironment());
    const { status, headers, body } = await limited.create({ runCount: 1201 });
    expect([status, headers.get("x-should-retry")]).toEqual([422, "false"]);
    expect(body.error).toMatch(/tideway admin orgs update test-\w+ --batch-rate-limit-max 1201/);
    await limited.open(1200);
  });

  it("refunds a batch whose parent is unknown", async () => {
    const limited = batchApi(await createEnvironment());
    expect((await limited.create({ runCount: 1200, parentRunId: "run_nobody" })).status).toBe(422);
    await limited.open(1200);
  });
});

describe.concurrent("access to a batch", () => {
  it("is closed to another environment", async () => {
    const id = await api.open(1);
    const other = batchApi(environment, environment.environments.prod.secretKey);
    expect((await other.call(`/api/v2/batches/${id}`)).status).toBe(404);
    expect((await other.upload(id, lines([0]))).status).toBe(422);
  });

  it("limits a public token to its tasks, at creation and on every line", async () => {
    const holder = await holderOf(["batchTrigger:tasks:item"]);
    expect((await holder.create({ runCount: 2 })).status).toBe(403);
    expect((await holder.create({ runCount: 2, taskIdentifiers: ["item", "other"] })).status).toBe(403);
    const id = await holder.open(2, { taskIdentifiers: ["item"] });
    expect(await holder.upload(id, lines([0]) + line(1, { task: "other" }))).toMatchObject({
      status: 403,
      body: { line: 2 },
    });
    const options = { queue: { name: "shared", concurrencyLimit: 0 } };
    expect((await holder.upload(id, line(1, { options }))).status).toBe(403);
    expect(
      (await holder.call("/api/v2/tasks/batch", { json: { items: [{ task: "item", options }] } })).status,
    ).toBe(403);
    expect((await holder.call(`/api/v2/batches/${id}`)).status).toBe(403);
  });

  it("returns a token that reads that batch and does nothing else", async () => {
    const { body, headers } = await api.create({ runCount: 1 });
    const reader = batchApi(environment, headers.get("x-trigger-jwt")!);
    expect((await reader.call(`/api/v3/batches/${body.id}`)).status).toBe(200);
    expect((await reader.call(`/api/v3/batches/${await api.open(1)}`)).status).toBe(403);
    expect((await reader.upload(body.id, lines([0]))).status).toBe(403);
    expect((await reader.call(`/api/v3/batches/${body.id}/resend`, { method: "POST" })).status).toBe(403);
  });

  it("lets a one-time token make and fill one batch", async () => {
    const holder = await holderOf(["batchTrigger:tasks:item"], true);
    const create = (key: string) =>
      holder.create({ runCount: 1, taskIdentifiers: ["item"] }, { "x-trigger-request-idempotency-key": key });
    const { id } = (await create("first")).body;
    expect((await create("first")).body.id).toBe(id);
    expect((await create("second")).status).toBe(422);
    expect((await holder.upload(await api.open(1), lines([0]))).status).toBe(403);
    expect((await holder.upload(id, lines([0]))).body.sealed).toBe(true);
  });
});

// Its client is global, so these run one at a time.
describe("the official SDK", () => {
  const items = (count: number) => range(count).map((index) => ({ payload: { index } }));
  const use = ({ apiUrl, secretKey }: TestEnvironment) =>
    configure({ baseURL: apiUrl, accessToken: secretKey });

  it("triggers, repeats with a key, and retrieves", async () => {
    use(environment);
    const handle = await tasks.batchTrigger("item", items(3), { idempotencyKey: "official" });
    expect(await tasks.batchTrigger("item", items(3), { idempotencyKey: "official" })).toMatchObject({
      batchId: handle.batchId,
    });
    const runs = await api.storedRuns(handle.batchId);
    expect(runs.map((run) => JSON.parse(run.payload.data).json.index)).toEqual([0, 1, 2]);
    const retrieved = await auth.withAuth({ accessToken: handle.publicAccessToken }, () =>
      batch.retrieve(handle.batchId),
    );
    expect(retrieved).toMatchObject({ runCount: 3, runs: runs.map((run) => run.id) });
  });

  it("reuses the run of an item whose key it has seen, from an async iterable", async () => {
    use(environment);
    async function* keyed(keys: string[]) {
      for (const key of keys) yield { id: "item", payload: {}, options: { idempotencyKey: key } };
    }
    const first = await api.processed((await batch.trigger(keyed(["a", "b"]))).batchId);
    const second = await api.processed((await batch.trigger(keyed(["b", "c", "c"]))).batchId);
    expect(second.runs).toEqual([first.runs[1], second.runs[1], second.runs[1]]);
    expect(first.runs).not.toContain(second.runs[1]);
  });

  it("waits out a 429 in one retry", async () => {
    const limits = {
      batchRateLimitMax: 10,
      batchRateLimitRefillRate: 10,
      batchRateLimitRefillIntervalMs: 2500,
    };
    const limited = await createEnvironment({ limits });
    use(limited);
    const startedAt = Date.now();
    await tasks.batchTrigger("item", items(10));
    // Its own backoff is one second, so a second attempt succeeds only if it has read our header.
    const { batchId } = await tasks.batchTrigger("item", items(10), {}, { retry: { maxAttempts: 2 } });
    expect(Date.now() - startedAt).toBeGreaterThanOrEqual(2500);
    expect(await batchApi(limited).storedRuns(batchId)).toHaveLength(10);

    const error = await tasks.batchTrigger("item", items(11)).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(BatchTriggerError);
    expect(error.message).toContain("--batch-rate-limit-max");
  });
});
