import * as official from "@trigger.dev/sdk";
import { expect, test } from "vitest";
import { deleteRows } from "../../database/retention.ts";
import { upsertRuns } from "../../database/runs.ts";
import { logger, runs, task } from "../../sdk/index.ts";
import { HOUR } from "../../shared/durations.ts";
import { createEnvironment } from "../support/server.ts";
import { inEnvironment } from "./support.ts";

const NOW = Date.now();

function stored(number: number, message: string, changes = {}) {
  const at = NOW - HOUR + number;
  return JSON.stringify({
    id: `run_${String(number).padStart(5, "0")}`,
    revision: 1,
    task: "a",
    queue: "task/a",
    status: "COMPLETED_WITH_ERRORS",
    error: { type: "STRING_ERROR", raw: message },
    createdAt: at,
    updatedAt: at,
    completedAt: at,
    ...changes,
  });
}

async function withRuns(records: string[]) {
  const env = await createEnvironment();
  await env.query((sql) => upsertRuns(sql, env.environmentId, records));
  return { ...env, get: async (path: string) => (await env.fetch(`/api/v1${path}`)).json() };
}

test.concurrent("a group counts what matches, and is first and last seen over all time", async () => {
  const env = await withRuns([
    stored(1, "No user 1", { version: "v9", completedAt: NOW - 100 * HOUR }),
    stored(2, "No user 2", { version: "v10", task: "b" }),
    stored(3, "No user 3", { version: "v11" }),
    stored(4, "Disk 100% full", { status: "CRASHED" }),
    stored(5, "Stopped", { status: "CANCELED" }),
  ]);
  const { data, pagination } = await env.get("/errors?filter[finishedAt][period]=24h");
  expect(pagination.count).toBe(2);
  expect(data).toMatchObject([
    { pattern: "No user *", count: 2, taskIdentifiers: ["a", "b"], firstVersion: "v9", lastVersion: "v11" },
    { pattern: "Disk *% full", count: 1 },
  ]);
  const { fromMs, bucketMs, counts } = data[0].trend;
  expect(counts[Math.floor((NOW - HOUR + 2 - fromMs) / bucketMs)]).toBeGreaterThan(0);
  expect((await env.get(`/errors/${data[0].id}`)).count).toBe(3);
  expect(await env.get(`/runs/count?filter[error]=${data[0].id}`)).toEqual({ count: 3, isExact: true });
  const period = `filter[createdAt][from]=${NOW - HOUR + 2}&filter[createdAt][to]=${NOW - HOUR + 3}`;
  expect((await env.get(`/runs?${period}`)).data).toMatchObject([{ id: "run_00003" }, { id: "run_00002" }]);
  expect((await env.get(`/runs?filter[finishedAt][to]=${NOW - 2 * HOUR}`)).data).toMatchObject([
    { id: "run_00001" },
  ]);
  expect((await env.get("/runs/count?filter[errorText]=%25")).count).toBe(1);
  expect((await env.get("/runs/count?filter[errorText]=_")).count).toBe(0);
  expect((await env.get("/errors?perPage=1&page=2")).data).toMatchObject([{ id: data[1].id }]);
  expect((await env.get("/errors?filter[createdAt][period]=1h")).error).toContain("finishedAt");
  expect((await env.fetch("/api/v1/errors?filter[finishedAt][from]=soon")).status).toBe(400);
  expect((await (await createEnvironment()).fetch(`/api/v1/errors/${data[0].id}`)).status).toBe(404);

  await env.query((sql) => deleteRows(sql, "runs", env.environmentId, ["run_00004"]));
  expect((await env.get("/errors")).pagination.count).toBe(1);
});

test.concurrent("failures that were stored without a group get one before the first read", async () => {
  const records = Array.from({ length: 1100 }, (_, n) => stored(n, `Bad \0 \ud83d row ${n}`));
  const env = await withRuns([...records, stored(2000, "", { status: "EXPIRED", error: undefined })]);
  await env.query((sql) => sql`DELETE FROM run_failures WHERE environment_id = ${env.environmentId}`);
  expect((await env.get("/errors")).data).toMatchObject([{ count: 1100 }, { type: "EXPIRED", count: 1 }]);
});

test.concurrent(
  "a listed run has its error and group, and a short log downloads",
  inEnvironment(async ({ serve, fetch }) => {
    const failing = task({
      id: "failing",
      retry: { maxAttempts: 1 },
      run: async () => {
        logger.info("About to fail");
        throw new TypeError("No order 7", { cause: new Error("Socket closed") });
      },
    });
    await serve(failing);
    const { id } = await runs.poll((await failing.trigger()).id);
    const { data } = await runs.list({ errorText: "socket CLOSED" });
    expect(data).toMatchObject([{ id, error: { name: "TypeError", message: "No order 7" } }]);
    expect((await runs.list({ error: data[0].error.groupId })).data).toEqual(data);
    expect((await official.runs.list()).data).toMatchObject([{ id }]);
    const [first] = (await (await fetch(`/api/v1/runs/${id}/logs/download`)).text()).split("\n");
    expect(JSON.parse(first)).toMatchObject({ level: "info", message: "About to fail" });
  }),
);
