// Limits on what one engine holds, which would take thousands of requests to reach over HTTP.
import { expect, test, vi } from "vitest";
import { parseRunnerMessage } from "../../durable-objects/run-engine/executors/runner-messages.ts";
import { HeldCalls } from "../../durable-objects/run-engine/held-calls.ts";
import { isTooLargeToInline } from "../../database/packet-store.ts";
import * as limits from "../../shared/limits.ts";
import { range } from "../support/batches.ts";
import { engineRig } from "../support/engine-rig.ts";
import { nodeSql } from "../support/node-sql.ts";

const ROW_BYTES = 2_000_000;
const build = { contentHash: "hash", tasks: [] };
const refusal = (status: number, limit: number) =>
  expect.objectContaining({ status, message: expect.stringContaining(String(limit)) });

/** Copies the table's one row until it has so many. */
function multiply(sql, table: string, count: number) {
  sql.run(
    `WITH RECURSIVE copies (n) AS (SELECT 2 UNION ALL SELECT n + 1 FROM copies WHERE n < ?)
     INSERT INTO ${table} SELECT id || n, json_set(record, '$.id', id || n) FROM ${table}, copies`,
    count,
  );
}

test("queues", () => {
  const sql = nodeSql();
  const rig = engineRig(sql);
  const declare = (name: string) => rig.trigger("task", null, { queue: { name, concurrencyLimit: 1 } });
  declare("first");
  multiply(sql, "limits", limits.MAX_QUEUES - 1);
  declare("last");
  expect(() => declare("beyond")).toThrow(refusal(422, limits.MAX_QUEUES));
  expect(() => declare("last")).not.toThrow();
});

test("runners", () => {
  const sql = nodeSql();
  const rig = engineRig(sql);
  rig.connect([]);
  multiply(sql, "runners", limits.MAX_RUNNERS - 1);
  const last = rig.connect([]);
  expect(() => rig.connect([])).toThrow(refusal(422, limits.MAX_RUNNERS));
  expect(() => last.hello()).not.toThrow();
});

test("endpoints", () => {
  const { call } = engineRig(nodeSql());
  const register = (index: number) => call.registerEndpoint({ url: `url-${index}`, secret: "secret", build });
  range(limits.MAX_ENDPOINTS).forEach(register);
  expect(() => register(limits.MAX_ENDPOINTS)).toThrow(refusal(422, limits.MAX_ENDPOINTS));
  expect(() => register(0)).not.toThrow();
});

test("attempts", () => {
  const rig = engineRig(nodeSql());
  const runner = rig.connect([{ id: "task" }]);
  const runId = rig.trigger("task", null, { maxAttempts: limits.MAX_ATTEMPTS + 1 });
  const failure = { ok: false, error: { type: "STRING_ERROR", raw: "again" }, retryDelayMs: 0 };
  for (let run; (run = runner.start.shift()); ) runner.finish(run, failure);
  const { status, attempt, attempts } = rig.run(runId);
  expect([status, attempt, attempts.length]).toEqual([
    "COMPLETED_WITH_ERRORS",
    limits.MAX_ATTEMPTS,
    limits.MAX_ATTEMPTS_KEPT,
  ]);
});

test("listed streams", () => {
  const rig = engineRig(nodeSql());
  const runId = rig.trigger("task");
  const keys = range(limits.MAX_LISTED_STREAMS + 1).map(String);
  for (const key of keys) rig.call.attachStream({ runId, name: key, key });
  expect(rig.run(runId).streams).toEqual(keys.slice(0, -1));
});

test("long polls", ({ onTestFinished }) => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const calls = new HeldCalls();
  const hold = () => void calls.until(() => true, 1000);
  range(limits.MAX_HELD_CALLS).forEach(hold);
  expect(hold).toThrow(refusal(429, limits.MAX_HELD_CALLS));
  calls.notify({ revision: 1 } as never);
  expect(hold).not.toThrow();
});

const hello = (concurrency: number) =>
  JSON.stringify({ type: "hello", runnerId: "runner-id", name: "name", concurrency, build, held: [] });
const result = { runId: "run", attempt: 1, ok: true, output: { type: "text/plain" } };

test.for([
  ["size", limits.MAX_RUNNER_MESSAGE_BYTES, 413, (n: number) => hello(1).padEnd(n)],
  ["concurrency", limits.MAX_RUNNER_CONCURRENCY, 400, hello],
  [
    "results",
    limits.MAX_RESULTS_PER_MESSAGE,
    400,
    (n: number) => JSON.stringify({ type: "results", results: Array(n).fill(result) }),
  ],
] as const)("the %s of a runner's message", ([, limit, status, messageOf]) => {
  expect(() => parseRunnerMessage(messageOf(limit))).not.toThrow();
  expect(() => parseRunnerMessage(messageOf(limit + 1))).toThrow(refusal(status, limit));
});

test("the largest run fits one row of a Durable Object", () => {
  const metadataBytes = limits.engineSettings.TASK_RUN_METADATA_MAXIMUM_SIZE.max;
  const sql = nodeSql();
  const rig = engineRig(sql, { vars: { TASK_RUN_METADATA_MAXIMUM_SIZE: metadataBytes } });
  // JSON takes six bytes for a control character, and two for a quote.
  const costly = (length: number, prefix = "") => prefix.padEnd(length, "\x01");
  const [name, key] = [costly(limits.MAX_NAME_LENGTH), costly(limits.MAX_KEY_LENGTH)];
  const packet = { type: "text/plain", data: '"'.repeat(limits.MAX_INLINE_PACKET_BYTES - 1) };
  expect(isTooLargeToInline(packet)).toBe(false);

  const runner = rig.connect([{ id: name }]);
  const options = {
    idempotencyKey: key,
    idempotencyKeyOptions: { key, scope: "global" },
    concurrencyKey: key,
    maxAttempts: limits.MAX_ATTEMPTS,
    tags: range(limits.MAX_TAGS).map((index) => costly(limits.MAX_TAG_LENGTH, `${index}`)),
  };
  rig.call.trigger({ request: { task: name, payload: packet, options } });
  const long = costly(limits.MAX_ERROR_TEXT_LENGTH + 1);
  const error = { type: "BUILT_IN_ERROR", name: long, message: long, stackTrace: long };
  for (const _ of range(limits.MAX_ATTEMPTS_KEPT))
    runner.finish(runner.start.shift(), { ok: false, error, retryDelayMs: 0 });
  // Listing these one by one would rewrite the row each time.
  const streams = Array(limits.MAX_LISTED_STREAM_CHARACTERS / limits.MAX_NAME_LENGTH).fill(name);
  sql.run("UPDATE runs SET record = json_set(record, '$.streams', json(?))", JSON.stringify(streams));
  const metadata = { a: "x".repeat(metadataBytes - '{"a":""}'.length) };
  runner.finish(runner.start.shift(), { ok: true, output: packet, metadata: { metadata } });

  const { bytes } = sql.first("SELECT octet_length(record) + octet_length(state) AS bytes FROM runs");
  expect(bytes).toBeGreaterThan(metadataBytes + 4 * limits.MAX_INLINE_PACKET_BYTES);
  expect(bytes).toBeLessThan(ROW_BYTES);
});
