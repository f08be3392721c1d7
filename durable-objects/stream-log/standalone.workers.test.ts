import { evictDurableObject, runDurableObjectAlarm, runInDurableObject } from "cloudflare:test";
import { exports } from "cloudflare:workers";
import { afterEach, beforeAll, expect, test, vi } from "vitest";
import type { EnvironmentWithKey } from "../../database/provision.ts";
import { DAY } from "../../shared/durations.ts";
import { Failure } from "../../shared/failure.ts";
import { MAX_STREAM_FORKS } from "../../shared/limits.ts";
import { bindings, createStoredEnvironment } from "../../test/support/workers.ts";
import { stubFor } from "../support/rpc.ts";
import { standaloneAddress, standaloneStream } from "./client.ts";
import { StandaloneStreamClient } from "./standalone-client.ts";

let environment: EnvironmentWithKey;
beforeAll(async () => {
  environment = await createStoredEnvironment();
});
afterEach(() => void vi.restoreAllMocks());

const PATIENCE = { timeout: 10_000 };

const send = (method: string, name: string, body?: BodyInit, headers = {}): Promise<Response> =>
  exports.default.fetch(`https://tideway.test/v1/stream/${name}`, {
    method,
    body,
    headers: { authorization: `Bearer ${environment.secretKey}`, "content-type": "text/plain", ...headers },
  });
const fork = (name: string, source: string) =>
  send("PUT", name, undefined, { "stream-forked-from": `/v1/stream/${source}` });
const statusOf = async (name: string) => (await send("HEAD", name)).status;
const stub = (name: string) =>
  stubFor(bindings.STREAM_LOG, environment, standaloneAddress(environment, name).name);
const rows = (name: string, query: string) =>
  runInDurableObject(stub(name), (_, { storage }) => storage.sql.exec(query).toArray());
const tables = (name: string) => rows(name, "SELECT name FROM sqlite_master WHERE name = 'blocks'");
const alarmOf = (name: string) => runInDurableObject(stub(name), (_, { storage }) => storage.getAlarm());
const skipDays = (days: number) => vi.spyOn(Date, "now").mockReturnValue(new Date().getTime() + days * DAY);

async function textOf(name: string): Promise<string> {
  for (let text = "", offset: string | null = "-1"; ; ) {
    const response = await send("GET", `${name}?offset=${offset}`);
    expect(response.status).toBe(200);
    text += await response.text();
    if (response.headers.has("stream-up-to-date")) return text;
    offset = response.headers.get("stream-next-offset");
  }
}

test("retention counts from the last write whatever the TTL, and then frees the storage and the name", async () => {
  await send("PUT", "kept", "a", { "stream-ttl": String((365 * DAY) / 1000) });
  await expect.poll(() => alarmOf("kept"), PATIENCE).toBeGreaterThan(Date.now() + 27 * DAY);
  skipDays(20);
  await send("POST", "kept", "b");
  skipDays(47);
  expect(await runDurableObjectAlarm(stub("kept"))).toBe(true);
  expect(await textOf("kept")).toBe("ab");
  skipDays(49);
  expect([await statusOf("kept"), (await send("POST", "kept", "c")).status]).toEqual([404, 404]);
  expect(await runDurableObjectAlarm(stub("kept"))).toBe(true);
  expect(await tables("kept")).toEqual([]);
  expect((await send("PUT", "kept", "new")).status).toBe(201);
  expect(await textOf("kept")).toBe("new");
});

test("an unfinished character outlasts the object's memory", async () => {
  await send("PUT", "half", Uint8Array.of(0xe2, 0x82));
  await expect.poll(() => alarmOf("half"), PATIENCE).toBeGreaterThan(Date.now() + DAY);
  await evictDurableObject(stub("half"));
  await send("POST", "half", Uint8Array.of(0xac));
  expect(await textOf("half")).toBe("€");
});

test("a fork over the limit is refused, and a deleted fork gives its place back", async () => {
  await send("PUT", "popular", "a");
  const source = standaloneStream(bindings, environment, "popular");
  await source.addFork({ source: "popular", subOffset: 0, forkId: "0" });
  await rows(
    "popular",
    `WITH RECURSIVE ids(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM ids WHERE id < ${MAX_STREAM_FORKS - 2})
     INSERT INTO forks SELECT id FROM ids`,
  );
  expect((await fork("last", "popular")).status).toBe(201);
  const refused = await fork("extra", "popular");
  expect([refused.status, refused.headers.get("access-control-allow-origin")]).toEqual([422, "*"]);
  expect(await refused.text()).toContain(`at most ${MAX_STREAM_FORKS} forks`);
  expect([await statusOf("extra"), (await fork("last", "popular")).status]).toEqual([404, 200]);
  await send("DELETE", "last");
  await expect.poll(async () => (await fork("extra", "popular")).status, PATIENCE).toBe(201);
});

const LARGE = "0123456789".repeat(350_000);

/** Starts a fork, and holds it once it has stored a part of its source. */
async function halfCopied(name: string, source: string) {
  await send("PUT", source, LARGE);
  const { copy } = StandaloneStreamClient.prototype;
  const hold = { isReached: false, isOver: false };
  vi.spyOn(StandaloneStreamClient.prototype, "copy").mockImplementation(async function (
    this: StandaloneStreamClient,
    ...range
  ) {
    if (range[1] > 0) hold.isReached = true;
    // A promise of the test's could not wake the object.
    while (hold.isReached && !hold.isOver) await scheduler.wait(5);
    return copy.apply(this, range);
  });
  const forking = fork(name, source);
  await expect.poll(() => hold.isReached, PATIENCE).toBe(true);
  expect(await rows(name, "SELECT last_seq FROM blocks")).not.toEqual([]);
  return { forking, release: () => void (hold.isOver = true) };
}

test.for(["fork", "source"])("a copy cut by a crash of the %s is never served in part", async (victim) => {
  const [name, source] = [`${victim}/fork`, `${victim}/source`];
  const { forking, release } = await halfCopied(name, source);
  const write = await send("POST", name, "x");
  expect([await statusOf(name), write.status, (await fork("third", name)).status]).toEqual([404, 404, 404]);
  await runInDurableObject(stub(`${victim}/${victim}`), (_, state) => state.abort("crash")).catch(() => {});
  expect(await statusOf(name)).toBe(404);
  release();

  expect((await forking).status).toBe(201);
  expect([(await textOf(name)) === LARGE, (await textOf(source)) === LARGE]).toEqual([true, true]);
  expect(await rows(source, "SELECT id FROM forks")).toHaveLength(1);
});

test("a crashed copy that nobody asks for again is cleared away, and lets its source go", async () => {
  // In place of the client's own call, which would be repeated.
  vi.spyOn(StandaloneStreamClient.prototype, "create").mockImplementation(async (creation) => {
    const name = creation.fork ? "abandoned" : "origin";
    const outcome = await stub(name)
      .create(standaloneAddress(environment, name), { ...creation, name })
      .catch(() => undefined);
    if (!outcome || "failure" in outcome) throw new Failure(503, "Interrupted");
    return outcome.value;
  });
  const { forking, release } = await halfCopied("abandoned", "origin");
  await runInDurableObject(stub("abandoned"), (_, state) => state.abort("crash")).catch(() => {});
  release();
  expect([(await forking).status, await statusOf("abandoned")]).toEqual([503, 404]);
  await expect.poll(() => tables("abandoned"), PATIENCE).toEqual([]);
  expect(await rows("origin", "SELECT id FROM forks")).toEqual([]);
});

test("a copy whose source is deleted is refused, and leaves nothing behind", async () => {
  const { forking, release } = await halfCopied("orphan", "parent");
  await send("DELETE", "parent");
  release();
  expect([(await forking).status, await statusOf("orphan")]).toEqual([409, 404]);
  await expect
    .poll(async () => [...(await tables("orphan")), ...(await tables("parent"))], PATIENCE)
    .toEqual([]);
});
