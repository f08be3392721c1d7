import * as official from "@trigger.dev/sdk";
import { expect, test } from "vitest";
import { batch, runs, TriggerClient, task, tasks } from "../../sdk/index.ts";
import { BULK_PAGE_RUNS } from "../../shared/limits.ts";
import { callingAs, inEnvironment } from "../api/support.ts";
import { runCli } from "../support/cli.ts";
import { startServer } from "../support/server.ts";

const FAST = { pollIntervalMs: 20 };
const delayed = (tag: string) => tasks.trigger("later", { tag }, { delay: "1h", tags: [tag] });

test(
  "the official SDK replays a filter and cancels a selection",
  inEnvironment(async () => {
    const [first, , other] = [await delayed("a"), await delayed("a"), await delayed("b")];
    const filter = { tag: "a", from: new Date(0), queue: { type: "task", name: "later" } } as const;
    const replay = await official.runs.bulk.replay({ filter, name: "Again" });
    expect(await official.runs.bulk.poll(replay.id, FAST)).toMatchObject({
      name: "Again",
      type: "REPLAY",
      status: "COMPLETED",
      counts: { total: 2, success: 2, failure: 0 },
    });
    const { data } = await official.runs.list({ bulkAction: replay.id });
    expect(data).toHaveLength(2);
    expect((await runs.retrieve(data[0].id)).payload).toEqual({ tag: "a" });

    const cancel = await official.runs.bulk.cancel({ runIds: [first.id, first.id, `run_${"0".repeat(26)}`] });
    expect((await official.runs.bulk.poll(cancel.id, FAST)).counts).toEqual({
      total: 2,
      success: 1,
      failure: 1,
    });
    expect((await runs.list({ bulkAction: cancel.id })).data).toMatchObject([
      { id: first.id, status: "CANCELED" },
    ]);
    expect((await runs.retrieve(other.id)).status).toBe("DELAYED");
    await official.runs.bulk.abort(cancel.id);
    const listed = await Array.fromAsync(official.runs.bulk.list({ limit: 1 }));
    expect(listed).toMatchObject([{ id: cancel.id, status: "COMPLETED" }, { id: replay.id }]);
  }),
);

test(
  "a filter that could take more than was meant is refused",
  inEnvironment(async ({ fetch }) => {
    for (const selection of [
      {},
      { filter: {} },
      { filter: { finishedAt: {} } },
      { filter: { tag: [], status: "FAILED" } },
      { filter: { tags: "a", status: "FAILED" } },
      { filter: { tag: "a" }, runIds: [`run_${"0".repeat(26)}`] },
    ]) {
      const response = await fetch("/api/v1/bulk-actions", { json: { action: "cancel", ...selection } });
      expect(response.status, JSON.stringify(selection)).toBe(400);
    }
  }),
);

test(
  "a task, a TriggerClient and the command start actions",
  inEnvironment(async ({ apiUrl, secretKey, serve }) => {
    const { id } = await delayed("a");
    const again = task({ id: "again", run: () => runs.bulk.replay({ runIds: [id] }) });
    await serve(again);
    const { output } = await runs.poll(await again.trigger());
    const client = new TriggerClient({ baseURL: apiUrl, accessToken: secretKey });
    expect((await client.runs.bulk.poll(output, FAST)).counts.success).toBe(1);

    const env = { TRIGGER_API_URL: apiUrl, TRIGGER_SECRET_KEY: secretKey };
    const cancel = ["bulk", "cancel", "--task", "later", "--queue", "task/later"];
    expect(await runCli(cancel, { env })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("--yes"),
    });
    const done = await runCli([...cancel, "--yes"], { env });
    expect(done).toMatchObject({ code: 0, stdout: expect.stringContaining("2 of 2 cancelled") });
  }),
);

test("a killed server replays each run once, from Postgres, and never a replay", async ({
  onTestFinished,
}) => {
  const server = await startServer({ vars: { FINISHED_RUN_WINDOW: "1ms" } });
  onTestFinished(() => server.stop());
  const env = await server.createEnvironment({ slug: "prod" });
  const total = 4 * BULK_PAGE_RUNS;
  const count = () =>
    env.query(
      (sql) =>
        sql`SELECT count(*)::int AS runs, count(DISTINCT record ->> 'replayOf')::int AS replayed FROM runs`,
    );
  await callingAs(env, env.secretKey, async () => {
    await batch.trigger(Array.from({ length: total }, (_, payload) => ({ id: "work", payload })));
    await expect.poll(count, { timeout: total * 30 }).toMatchObject([{ runs: total }]);
    const filter = { taskIdentifier: "work" };
    expect((await runs.bulk.poll(await runs.bulk.cancel({ filter }), FAST)).counts.success).toBe(total);

    const action = await runs.bulk.replay({ filter });
    const progress = async () => (await runs.bulk.retrieve(action)).counts.success;
    await expect.poll(progress, { interval: 5, timeout: 30_000 }).toBeGreaterThan(0);
    await server.restart();
    expect(await progress()).toBeLessThan(total);
    expect((await runs.bulk.poll(action, FAST)).counts).toEqual({ total, success: total, failure: 0 });
    await runs.list();
    expect(await count()).toEqual([{ runs: 2 * total, replayed: total }]);
  });
});
