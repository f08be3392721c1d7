import { on, once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer, request, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, afterEach, beforeAll, describe, expect, it, vi } from "vitest";
import { WebSocket } from "ws";
import { elapsedMs } from "../../bench/support/measure.ts";
import { packagePath } from "../../cli/package.ts";
import { PRODUCTION } from "./conditions.ts";
import { type EdgeServer, startEdgeServer } from "./server.ts";
import { edgeControls, onEdge } from "./wrap.ts";

const STEADY = { ...PRODUCTION, hibernateChance: 0 };
let server: EdgeServer;
const url = () => server.workerUrls.probe!;
const edge = () => edgeControls(url());
const probe = async (probe: string, input = {}): Promise<any> =>
  (await fetch(url(), { method: "POST", body: JSON.stringify({ probe, ...input }) })).json();
const call = (name: string, method = "count") => probe("call", { name, method });

beforeAll(async () => {
  const script = await readFile(join(import.meta.dirname, "probe.worker.js"), "utf8");
  const durableObjects = { COUNTER: { className: "Counter", useSQLite: true } };
  const worker = await onEdge({ name: "probe", script, durableObjects }, STEADY);
  server = await startEdgeServer({ workers: [worker], onLog: () => {} });
});
afterEach(async () => {
  await edge().change(STEADY);
  server.exceeded.length = 0;
});
afterAll(() => server.stop());

describe("the stand-in for production", () => {
  it.each([
    ["clientHopMs", "count", 2],
    ["objectHopMs", "count", 2],
    ["commitMs", "write", 1],
  ])("delays a call by %s", async (delay, method, times) => {
    await edge().change({ [delay]: 300 });
    expect(await elapsedMs(() => call(delay, method))).toBeGreaterThan(300 * times);
  });

  it("holds a socket's messages until the write before them is durable, and keeps their order", async () => {
    await edge().change({ commitMs: 300 });
    const socket = new WebSocket(url());
    await once(socket, "open");
    const echoes = on(socket, "message");
    const next = async () => String((await echoes.next()).value[0]);
    for (const text of "abc") socket.send(text);
    expect(await elapsedMs(async () => expect(await next()).toBe("a"))).toBeGreaterThan(300);
    expect([await next(), await next()]).toEqual(["b", "c"]);
    socket.terminate();
  });

  it("moves the clock only on I/O", async () => {
    const { before, afterWork, afterIo } = await probe("clock");
    expect(afterWork).toEqual(before);
    for (const time of afterIo) expect(time).toBeGreaterThan(before[0]);
  });

  it("refuses an invocation's subrequests beyond its budget", async () => {
    await edge().change({ subrequests: 3 });
    expect(await probe("calls", { name: "a", count: 4 })).toEqual([
      "ok",
      "ok",
      "ok",
      "Too many subrequests.",
    ]);
    expect(await probe("calls", { name: "a", count: 3 })).toEqual(["ok", "ok", "ok"]);
    await expect.poll(() => server.exceeded).toEqual(["subrequests"]);
  });

  it("queues a seventh connection until one has its headers", async () => {
    const held: ServerResponse[] = [];
    const origin = createServer((_, response) => held.push(response)).listen(0, "127.0.0.1");
    await once(origin, "listening");
    const done = probe("fetches", {
      url: `http://127.0.0.1:${(origin.address() as AddressInfo).port}`,
      count: 7,
    });
    await vi.waitUntil(() => held.length >= 6, 30_000);
    expect((await edge().report()).fired.connections).toBe(1);
    expect(held).toHaveLength(6);
    held[0]!.flushHeaders();
    await vi.waitUntil(() => held.length === 7, 30_000);
    for (const response of held) response.end();
    expect(await done).toBe(7);
    origin.close();
  });

  it("cancels work that outlasts waitUntil", async () => {
    await edge().change({ waitUntilMs: 200 });
    await Promise.all([probe("background", { ms: 1 }), probe("background", { ms: 1200 })]);
    await sleep(1500);
    expect(server.exceeded).toEqual(["waitUntil"]);
    expect(await probe("finished")).toEqual([1]);
  });

  it("signals a client's departure, with the date and flags of wrangler.toml", async () => {
    const hanging = request(url(), { method: "POST", agent: false }).on("error", () => {});
    hanging.end('{"probe":"hang"}');
    await expect.poll(() => probe("finished"), { timeout: 20_000 }).toContain("hanging");
    hanging.socket!.resetAndDestroy();
    await expect.poll(() => probe("finished"), { timeout: 20_000 }).toContain("client left");
  });

  it("serves an object 1,000 requests a second, and refuses a flood as overloaded", async () => {
    expect(await elapsedMs(() => probe("calls", { name: "busy", count: 500 }))).toBeGreaterThan(500);
    const results: string[] = await probe("calls", { name: "flooded", count: 4000 });
    expect(new Set(results.slice(0, 1000))).toEqual(new Set(["ok"]));
    expect(results).toContain("overloaded");
  });

  it("hibernates an idle object, which keeps its rows, but not one with a timer", async () => {
    await edge().change({ hibernateAfterMs: 0, hibernateChance: 1 });
    expect([await call("idle"), await call("idle")]).toEqual([1, 1]);
    expect([await call("idle", "write"), await call("idle", "write")]).toEqual([1, 2]);
    await call("awake", "stayAwake");
    expect([await call("awake"), await call("awake")]).toEqual([1, 2]);
  });

  it("restarts objects at random, and on request", async () => {
    await edge().change({ restartChance: 0.5 });
    const results = [];
    for (let round = 0; round < 20; round++) results.push(await call("shaky"));
    expect(results).toContainEqual(expect.objectContaining({ wasReset: true }));
    expect(results).toContain(1);
    await edge().change(STEADY);
    expect([await call("reset"), await call("reset")]).toEqual([1, 2]);
    await edge().restart("Counter");
    expect(await call("reset")).toBe(1);
  });

  it("replaces an isolate that holds over 128 MB", async () => {
    expect(await probe("allocate", { megabytes: 70 })).toBe(1);
    expect(await probe("allocate", { megabytes: 70 })).toBe(2);
    await expect.poll(() => server.exceeded, { timeout: 20_000 }).toEqual(["heap"]);
    expect(await probe("allocate", { megabytes: 1 })).toBe(1);
  });

  it("runs the server, and is no part of its bundle", async () => {
    const environment = await server.createEnvironment();
    expect((await environment.fetch("/api/v1/tasks/any/trigger", { json: {} })).status).toBe(200);
    expect((await server.edge.report()).objects.RunEngine?.requests).toBeGreaterThan(0);
    expect(await readFile(packagePath("dist/server/index.js"), "utf8")).not.toMatch(/__edge|EDGE_CONDITIONS/);
  });
});
