import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { activeRun } from "../../sdk/core/run-context.ts";
import { task } from "../../sdk/index.ts";
import { callingAs } from "../api/support.ts";
import { batchApi, eventually, indexesOf, line, lines, range } from "../support/batches.ts";
import { runTasks, waitOn } from "../support/runner.ts";
import { startServer, type TestServer } from "../support/server.ts";

const RATE = 400;
let server: TestServer;

beforeAll(async () => {
  // Every upload here has to beat the seal timeout, on a slow machine too.
  const vars = { BATCH_SEAL_TIMEOUT_MS: "8000", BATCH_QUEUE_GLOBAL_RATE_LIMIT: String(RATE) };
  server = await startServer({ vars });
});
afterAll(() => server.stop());

async function send(api: ReturnType<typeof batchApi>, count: number): Promise<string> {
  const id = await api.open(count);
  await api.upload(id, lines(range(count)));
  return id;
}

describe.concurrent("with a global rate limit and a short seal timeout", () => {
  it("shares the rate between environments, not between their batches", async () => {
    const [one, four] = (await Promise.all([server.createEnvironment(), server.createEnvironment()])).map(
      (e) => batchApi(e),
    );
    const senders = [{ api: one!, count: 400 }, ...range(4).map(() => ({ api: four!, count: 250 }))];
    const ids = await Promise.all(senders.map(({ api, count }) => api.open(count)));
    await Promise.all(senders.map(({ api, count }, n) => api.upload(ids[n]!, lines(range(count)))));
    // Judged by when the runs were made, which does not depend on how soon this test gets to look.
    const [single = [], ...several] = await Promise.all(
      senders.map(
        async ({ api }, n): Promise<number[]> => (await api.storedRuns(ids[n]!)).map((run) => run.createdAt),
      ),
    );
    const others = several.flat();
    // An even share is 400. A share for each batch would have been all 1,000.
    const othersMeanwhile = others.filter((createdAt) => createdAt <= Math.max(...single)).length;
    expect(othersMeanwhile).toBeGreaterThan(150);
    expect(othersMeanwhile).toBeLessThan(850);

    // The governor may have held one second's worth at the start.
    const spanMs = Math.max(...single, ...others) - Math.min(...single, ...others);
    expect(spanMs).toBeGreaterThanOrEqual(((1400 - RATE) / RATE) * 1000);
  });

  it("aborts a batch that is never sealed, and releases the parent that waits on it", async ({
    onTestFinished,
  }) => {
    const environment = await server.createEnvironment();
    const api = batchApi(environment);
    const { promise, resolve, reject } = Promise.withResolvers<{ id: string; results: unknown }>();
    const uploadHalf = async () => {
      const run = activeRun()!;
      const id = await api.open(2, { parentRunId: run.id, resumeParentOnCompletion: true });
      await api.upload(id, line(1));
      return { id, results: await waitOn(run, { type: "batch", batchId: id, runCount: 2 }, id) };
    };
    const parent = task({ id: "parent", run: () => uploadHalf().then(resolve, reject) });
    const runner = await runTasks(environment, [parent, task({ id: "item", run: async () => {} })]);
    onTestFinished(() => runner.stop());
    await callingAs(environment, environment.secretKey, () => parent.trigger());

    const { id, results } = await promise;
    expect(results).toMatchObject([
      { ok: false, error: { message: expect.stringContaining("1 of its 2") } },
      { ok: true },
    ]);
    await api.until(id, { status: "ABORTED", counts: { finished: 1 } });
    expect(await api.upload(id, line(0))).toMatchObject({ status: 422, body: { code: "batch_aborted" } });
  });
});

it("carries on without Postgres and through kill -9, and history catches up", async () => {
  const environment = await server.createEnvironment();
  const api = batchApi(environment);
  await api.processed(await send(api, 1));
  await server.stopPostgres();
  const id = await send(api, 600);
  await eventually(async () => {
    expect((await api.call(`/api/v3/batches/${id}`)).body.counts.processed).toBeGreaterThan(0);
  });
  await server.kill();
  await server.startPostgres();
  await server.restart();

  // Only Postgres is asked, so it is the queue's own alarm that has to finish the work.
  const stored = await eventually(async () => {
    const rows = await environment.query(
      (sql) => sql`SELECT run_ids FROM batch_run_ids WHERE batch_id = ${id} ORDER BY first_index`,
    );
    const runIds = rows.flatMap((row) => row.run_ids);
    expect(runIds).toHaveLength(600);
    return runIds;
  });
  const runs = await api.storedRuns(id);
  expect(runs.map((run) => run.id)).toEqual(stored);
  expect(indexesOf(runs)).toEqual(range(600));
});
