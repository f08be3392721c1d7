import { exports } from "cloudflare:workers";
import { expect, test, vi } from "vitest";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import {
  ISOLATE_BODY_BYTES,
  ISOLATE_LARGE_RECORD_BYTES,
  MAX_READERS_PER_ISOLATE,
} from "../../shared/limits.ts";
import { bodyMemory } from "../../shared/memory-budget.ts";
import { jsonPacket } from "../../shared/packets.ts";
import { SseReader } from "../../test/support/sse.ts";
import { bindings, createStoredEnvironment } from "../../test/support/workers.ts";
import { Feed } from "./feed.ts";
import { ReaderMemory } from "./reader-memory.ts";
import { streamLog } from "../../durable-objects/stream-log/client.ts";
import { outputAddress } from "./run-streams.ts";

const MEGABYTE = "x".repeat(1_000_000);

async function openStream() {
  const environment = await createStoredEnvironment({ requestRate: 100_000 });
  const request = { task: "unserved", payload: jsonPacket({}) };
  const { id } = await engineFor(bindings, environment).trigger({ request });
  const call = (path: string, body?: string) =>
    exports.default.fetch(`https://tideway.test/realtime/v1/streams/${id}/${path}`, {
      method: body === undefined ? "GET" : "POST",
      body,
      headers: {
        authorization: `Bearer ${environment.secretKey}`,
        "content-length": String(body?.length ?? 0),
      },
    });
  return { call, log: streamLog(bindings, outputAddress(environment, id, "out")) };
}

test("readers that stall on a large record hold no more than their budget, and each gets it in turn", async () => {
  const { call, log } = await openStream();
  await call("self/out/append", MEGABYTE);
  const stalled: (() => void)[] = [];
  let [heldBytes, mostBytes] = [0, 0];
  for (let count = 0; count < 30; count++) {
    const memory = new ReaderMemory();
    const feed = new Feed(log, (await log.subscribe()).socket, { fromSeq: 0, format: "batches" }, memory, {
      records({ length }) {
        mostBytes = Math.max(mostBytes, (heldBytes += length));
        stalled.push(() => ((heldBytes -= length), feed.close(), memory.release()));
      },
      caughtUp() {},
      ended() {},
      broken() {},
    });
    feed.want();
  }
  for (const served of [12, 12, 6]) {
    await vi.waitUntil(() => stalled.length >= served, 10_000);
    for (const leave of stalled.splice(0)) leave();
  }
  expect(mostBytes).toBeLessThanOrEqual(ISOLATE_LARGE_RECORD_BYTES);
});

test("large and small records reach a reader whole, before the stream's end", async () => {
  const { call, log } = await openStream();
  const values = ["a", MEGABYTE, '"'.repeat(400_000), "b", MEGABYTE];
  for (const value of values) await call("self/out/append", value);
  await log.finish();
  const reader = await new SseReader(await call("out")).untilEnd();
  expect([reader.values, reader.events.at(-1)?.data]).toEqual([values, "[DONE]"]);
});

test("an isolate takes so many readers, and their grants together stay within its budget", async () => {
  const { call } = await openStream();
  const readers: ReaderMemory[] = [];
  let grantedBytes = 0;
  while (readers.length < MAX_READERS_PER_ISOLATE) {
    grantedBytes += readers[readers.push(new ReaderMemory()) - 1]!.reserve(0);
  }
  expect(grantedBytes).toBeLessThan(36 * 2 ** 20);
  expect((await call("out")).status).toBe(503);
  for (const reader of readers) reader.release();
});

test("large bodies wait for the isolate's memory, small ones pass them, and all give theirs back", async () => {
  const { call, log } = await openStream();
  const others = bodyMemory.lease();
  expect(others.resize(ISOLATE_BODY_BYTES)).toBe(true);
  const large = [call("self/out/append", MEGABYTE), call("self/out", `"${MEGABYTE}"\n`)];
  for (let count = 0; count < 20; count++) await call("self/out/append", "small");
  await call("self/out", '"small"\n');
  expect((await log.peek()).nextSeq).toBe(21);
  others.release();
  expect((await Promise.all(large)).map(({ status }) => status)).toEqual([200, 200]);
  expect(bodyMemory.freeBytes).toBe(ISOLATE_BODY_BYTES);
});
