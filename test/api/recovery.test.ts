import { runs, tasks } from "@trigger.dev/sdk";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { runs as ourRuns, schedules } from "../../sdk/index.ts";
import { startServer, type TestServer } from "../support/server.ts";
import { firstWhere, inEnvironment } from "./support.ts";

let server: TestServer;
beforeAll(async () => {
  const vars = {
    FINISHED_RUN_WINDOW: "1s",
    SUBSCRIPTION_POLL_TIMEOUT: "300ms",
    PACKET_MAXIMUM_SIZE: "1000",
    TASK_RUN_METADATA_MAXIMUM_SIZE: "100",
  };
  server = await startServer({ vars });
});
afterAll(() => server?.stop());

const onServer = (body) => inEnvironment(body, {}, () => server.createEnvironment());

/** One request of a subscription, and the way to make the next. */
async function poll(env, path, position = "offset=-1") {
  const response = await env.fetch(`${path}&${position}`);
  const rows = (await response.json()).flatMap((message) => message.value ?? []);
  const { headers } = response;
  const next = `live=true&handle=${headers.get("electric-handle")}&offset=${headers.get("electric-offset")}`;
  return { states: rows.map((row) => [row.id, row.status]), next: () => poll(env, path, next) };
}

test.concurrent(
  "a run that has left the engine is still read, followed and caught up on",
  onServer(async (env) => {
    const parent = await tasks.trigger("idle", 1, { tags: ["t"] });
    const json = { payload: "kept", options: { parentRunId: parent.id, tags: ["t"] } };
    const { id } = await (await env.fetch("/api/v1/tasks/idle/trigger", { json })).json();
    const before = await poll(env, "/realtime/v1/runs?tags=t");
    await runs.cancel(id);
    const addTag = async () => (await env.fetch(`/api/v1/runs/${id}/tags`, { json: { tags: "t" } })).status;
    await vi.waitUntil(async () => (await addTag()) === 422, { timeout: 30_000, interval: 200 });

    const caughtUp = await before.next();
    expect(caughtUp.states).toEqual([[id, "CANCELED"]]);
    expect((await caughtUp.next()).states).toEqual([]);
    const single = await poll(env, `/realtime/v1/runs/${id}?log=full`);
    expect([single.states, (await single.next()).states]).toEqual([[[id, "CANCELED"]], []]);
    expect((await runs.retrieve(parent)).relatedRuns.children).toMatchObject([{ id, status: "CANCELED" }]);
    expect(await runs.cancel(id)).toEqual({ id });
    expect((await runs.retrieve((await runs.replay(id)).id)).payload).toBe("kept");
  }),
);

test.concurrent(
  "a tag subscription's window is fixed by its first request",
  onServer(async (env) => {
    const old = await tasks.trigger("idle", 1, { tags: ["t"] });
    const path = "/realtime/v1/runs?tags=t&createdAt=";
    const early = await poll(env, `${path}1h`);
    const late = await poll(env, `${path}1ms`);
    expect([early.states.length, late.states.length]).toEqual([1, 0]);
    const fresh = await tasks.trigger("idle", 1, { tags: ["t"] });
    await runs.cancel(old.id);
    expect((await late.next()).states).toEqual([[fresh.id, "PENDING_VERSION"]]);
  }),
);

test.concurrent(
  "the configured sizes of uploads and metadata hold",
  onServer(async (env) => {
    const { presignedUrl } = await (await env.fetch("/api/v2/packets/p", { method: "PUT" })).json();
    const upload = async (body) =>
      (await fetch(presignedUrl, { method: "PUT", body, duplex: "half" })).status;
    for (const [size, status] of [
      [1000, 200],
      [1001, 413],
    ]) {
      const bytes = new Uint8Array(size);
      expect([await upload(bytes), await upload(new Blob([bytes]).stream())]).toEqual([status, status]);
    }
    await tasks.trigger("idle", 1, { metadata: { a: "x".repeat(92) } });
    await expect(tasks.trigger("idle", 1, { metadata: { a: "x".repeat(93) } })).rejects.toMatchObject({
      status: 413,
    });
  }),
);

test(
  "subscriptions carry on after a crash without repeating, and a schedule's ticks each fire once",
  onServer(async (env) => {
    const ticks = [];
    await env.serve(
      schedules.task({
        id: "ticker",
        cron: "* * * * * *",
        run: async ({ timestamp }) => void ticks.push(+timestamp),
      }),
    );
    const first = await tasks.trigger("idle", 1, { tags: ["t"] });
    const subscriptions = [runs, ourRuns].flatMap((sdk) =>
      [sdk.subscribeToRun(first.id), sdk.subscribeToRunsWithTag("t")].map((updates) =>
        updates[Symbol.asyncIterator](),
      ),
    );
    const nextStatuses = () =>
      Promise.all(subscriptions.map(async (updates) => (await updates.next()).value.status));
    expect(await nextStatuses()).toEqual(Array(4).fill("PENDING_VERSION"));
    await expect.poll(() => ticks.length, { timeout: 30_000 }).toBeGreaterThan(0);

    const afterCrash = nextStatuses();
    await server.restart();
    const restartedAt = Date.now();
    await runs.cancel(first.id);
    expect(await afterCrash).toEqual(Array(4).fill("CANCELED"));
    await Promise.all(subscriptions.map((updates) => updates.return()));

    await expect.poll(() => Math.max(...ticks), { timeout: 30_000 }).toBeGreaterThan(restartedAt);
    const listed = await Array.fromAsync(ourRuns.list({ taskIdentifier: "ticker" }));
    const times = await Promise.all(
      listed.map(async ({ id }) => +(await ourRuns.retrieve(id)).payload.timestamp),
    );
    expect(times).toEqual(times.map((_, index) => times[0] - index * 1000));
  }),
);

test(
  "a subscription is pushed to while Postgres is down",
  onServer(async () => {
    const { id } = await tasks.trigger("idle", 1, { tags: ["t"] });
    const updates = ourRuns.subscribeToRunsWithTag("t")[Symbol.asyncIterator]();
    await updates.next();
    await server.stopPostgres();
    const later = await tasks.trigger("idle", 2, { tags: ["t"] });
    expect((await updates.next()).value.id).toBe(later.id);
    expect((await firstWhere(ourRuns.subscribeToRun(id), Boolean)).payload).toBe(1);
    await expect(ourRuns.list({}, { retry: { maxAttempts: 1 } })).rejects.toMatchObject({ status: 503 });
    await updates.return();
  }),
);
