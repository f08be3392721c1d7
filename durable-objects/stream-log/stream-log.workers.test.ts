import { evictDurableObject, runDurableObjectAlarm, runInDurableObject } from "cloudflare:test";
import { afterEach, beforeAll, expect, test, vi } from "vitest";
import { DAY } from "../../shared/durations.ts";
import type { Environment } from "../../shared/environment.ts";
import { bindings, createStoredEnvironment } from "../../test/support/workers.ts";
import { engineFor } from "../run-engine/client.ts";
import { stubFor } from "../support/rpc.ts";
import { streamLog } from "./client.ts";
import type { NewRecord } from "./types.ts";

let environment: Environment;
beforeAll(async () => {
  environment = await createStoredEnvironment();
});
afterEach(() => void vi.restoreAllMocks());

function newLog(runId?: string) {
  const name = crypto.randomUUID();
  const log = streamLog(bindings, { environment, name, runId });
  const stub = () => stubFor(bindings.STREAM_LOG, environment, name);
  return {
    log,
    evict: () => evictDurableObject(stub()),
    inside: <T>(work: (state: DurableObjectState) => T) =>
      runInDurableObject(stub(), (_, state) => work(state)),
    alarmAfter: async (ms: number) => {
      const later = vi.spyOn(Date, "now").mockReturnValue(new Date().getTime() + ms);
      expect(await runDurableObjectAlarm(stub())).toBe(true);
      later.mockRestore();
    },
    seqs: async () => (await log.page({ fromSeq: 0 })).records.map((record) => record.seq),
    upload: (clientId: string, firstIndex: number, text: string) =>
      log.upload({ clientId, firstIndex }, new Response(text).body),
  };
}

const data = (value: unknown, key?: string): NewRecord => ({ body: JSON.stringify({ data: value }), key });
const CONTROL: NewRecord = { body: "", headers: [["trigger-control", "turn-complete"]] };
const TRIM: NewRecord = { body: "", headers: [["", "trim"]] };

test("prebuilt records and values come back as they were given", async () => {
  const { log } = newLog();
  const odd = { body: "\ufeffa\n\0🌊", headers: [["n\n", "\ud800"]] } satisfies NewRecord;
  await log.append([odd, { json: "[1]" }, CONTROL]);
  expect(await log.page({ fromSeq: 0 })).toMatchObject({
    records: [odd, { body: '{"data":[1],"id":"~000001"}' }, CONTROL],
    nextSeq: 3,
    tailSeq: 3,
  });
});

test("a known key gives its original numbers, across an eviction", async () => {
  const { log, evict, seqs } = newLog();
  await log.append([data(0, "a"), data(1, "b")]);
  await log.append([data(2), CONTROL], { key: "whole" });
  await evict();
  expect(await log.append([data(1, "b"), data(4, "c"), data(4, "c")])).toMatchObject({
    seqs: [1, 4, 4],
    isDuplicate: [true, false, true],
  });
  expect((await log.append([data(2), CONTROL], { key: "whole" })).seqs).toEqual([2, 3]);
  expect(await seqs()).toEqual([0, 1, 2, 3, 4]);
});

test("the cap counts headers, and a refused append stores nothing", async () => {
  const { log, seqs } = newLog();
  const sized = (bytes: number): NewRecord => ({ body: '"'.repeat(bytes - 13), headers: [["a", "é"]] });
  const withHeaders = (count: number, value = ""): NewRecord => ({
    body: "",
    headers: Array(count).fill(["h", value]),
  });
  await expect(log.append([data(0), sized(2 ** 20 + 1)])).rejects.toMatchObject({ status: 413 });
  await expect(log.append([withHeaders(101)])).rejects.toMatchObject({ status: 400 });
  await expect(log.append([withHeaders(1, "x".repeat(65_536))])).rejects.toMatchObject({ status: 413 });
  await expect(log.append([{ body: "\ud800" }])).rejects.toMatchObject({ status: 400 });
  expect(await seqs()).toEqual([]);
  expect(
    (await log.append([sized(2 ** 20), withHeaders(100), withHeaders(1, "x".repeat(65_535))])).nextSeq,
  ).toBe(3);
});

test("a trim hides earlier records, and peek looks past the command", async () => {
  const { log, seqs, evict } = newLog();
  await log.append([data(0)]);
  await log.append([data(1), data(2), CONTROL]);
  await log.append([TRIM], { trimBefore: 2 });
  await evict();
  expect(await seqs()).toEqual([2, 3, 4]);
  expect(await log.peek()).toMatchObject({ last: { seq: 3, ...CONTROL }, nextSeq: 5 });
  await log.append([TRIM], { trimBefore: 1e9 });
  await log.append([data(6)]);
  expect(await seqs()).toEqual([5, 6]);
});

test("a higher epoch fences a lower one, durably", async () => {
  const { log, evict } = newLog();
  await log.append([], { epoch: 2 });
  await evict();
  await expect(log.append([data(0)], { epoch: 1 })).rejects.toMatchObject({
    details: { code: "writer_fenced" },
  });
  expect((await log.append([data(0)], { epoch: 2 })).seqs).toEqual([0]);
});

test("any number of writers keep their positions across an eviction", async () => {
  const { log, upload, evict } = newLog();
  const writers = Array.from({ length: 30 }, (_, index) => `writer ${index}`);
  for (const writer of writers) await upload(writer, 0, "0\n");
  await Promise.all(writers.slice(0, 5).map((writer) => upload(writer, 1, "1\n")));
  await evict();
  const positions = await Promise.all(writers.map((writer) => log.position(writer)));
  expect(positions.map((position) => position?.lastIndex)).toEqual(
    writers.map((_, index) => (index < 5 ? 1 : 0)),
  );
});

test("a watcher survives an eviction and a failed delivery, and skips control records", async () => {
  const { log, evict, alarmAfter } = newLog();
  const engine = engineFor(bindings, environment);
  const { id: tokenId } = await engine.createToken({});
  await log.watch({ tokenId });
  expect(await log.watch({ tokenId, afterSeq: 7 })).toEqual({ afterSeq: -1 });
  await evict();
  const warned = vi.spyOn(console, "warn").mockImplementation(() => {});
  vi.spyOn(bindings.RUN_ENGINE, "getByName").mockImplementationOnce(() => {
    throw new Error("The engine is away");
  });
  await log.append([CONTROL, data('{"a":1}')]);
  await expect.poll(() => warned.mock.calls.join()).toContain("watcher_delivery_failed");
  await evict();
  await alarmAfter(0);
  expect(await engine.getToken({ tokenId })).toMatchObject({
    output: { data: '{"a":1}', type: "application/json" },
  });
});

test("open waits are limited, and those that have timed out make room", async () => {
  const { log, inside } = newLog();
  await log.position("any");
  await inside(({ storage }) => {
    for (let n = 0; n < 999; n++) storage.sql.exec("INSERT INTO watchers VALUES (?, 0, NULL, 0)", `t${n}`);
  });
  await log.watch({ tokenId: "timed out", expiresAt: 1 });
  await log.watch({ tokenId: "last" });
  await expect(log.watch({ tokenId: "one too many" })).rejects.toMatchObject({ status: 422 });
});

test("a finished stream is kept for 28 days, and then takes no storage", async () => {
  const { log, seqs, alarmAfter, inside } = newLog();
  await log.append([data(0)]);
  await log.finish();
  await alarmAfter(27 * DAY);
  expect(await seqs()).toEqual([0]);
  await alarmAfter(29 * DAY);
  const tables = "SELECT name FROM sqlite_master WHERE name NOT GLOB '_*'";
  expect(await inside(({ storage }) => storage.sql.exec(tables).toArray())).toEqual([]);
  expect(await inside(({ storage }) => storage.getAlarm())).toBeNull();
});

test("a key that was only read takes no storage soon after its run ends, and still reads as ended", async () => {
  const engine = engineFor(bindings, environment);
  const { id: runId } = await engine.trigger({ request: { task: "t", payload: { type: "text/plain" } } });
  await engine.cancelRun({ runId });
  const { log, alarmAfter, inside } = newLog(runId);
  await log.peek();
  await alarmAfter(61_000);
  expect(await inside(({ storage }) => storage.getAlarm())).toBeNull();
  expect(await log.subscribe()).toMatchObject({ hasEnded: true });
});

test("an idle open stream loses its records, but not its numbering or its writers' positions", async () => {
  const { seqs, alarmAfter, upload, evict } = newLog();
  await upload("a", 0, "0\n1\n");
  await alarmAfter(29 * DAY);
  await evict();
  expect(await seqs()).toEqual([]);
  await upload("a", 1, "1\n2\n");
  expect(await seqs()).toEqual([2]);
});
