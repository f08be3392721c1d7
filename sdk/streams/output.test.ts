import { afterEach, expect, test, vi } from "vitest";
import { type ActiveRun, setActiveRunFinder } from "../core/run-context.ts";
import { writeThrough } from "./output.ts";
import { readPath } from "./read.ts";
import type { ReadRecordsOptions } from "./reader.ts";

afterEach(() => {
  vi.useRealTimers();
  setActiveRunFinder(() => undefined);
});

const DONE = "data: [DONE]\n\n";
const sse = (text: string) => new Response(text, { headers: { "content-type": "text/event-stream" } });

/** Reads to the end through `fetch`, skipping the waits between connections. */
async function read(fetch: ReadRecordsOptions["fetch"], options: Partial<ReadRecordsOptions> = {}) {
  vi.useFakeTimers();
  const clientConfig = { baseURL: "http://127.0.0.1:1", accessToken: "token" };
  const outcome = readPath({ path: "/stream", clientConfig, fetch, ...options }, ({ data }) => [data])
    .then((stream) => Array.fromAsync(stream))
    .catch((error: Error) => error.message);
  await vi.advanceTimersByTimeAsync(600_000);
  return outcome;
}

test("a read gives up on a server that it has never reached", async () => {
  expect(await read(() => Promise.reject(new Error("refused")))).toBe(
    "The connection to the stream at http://127.0.0.1:1 failed",
  );
});

test("a read that has once connected outlasts a long outage", async () => {
  let calls = 0;
  const fetch = async () => {
    if (++calls > 1 && calls < 60) throw new Error("refused");
    return sse(calls === 1 ? "" : DONE);
  };
  expect([await read(fetch), calls]).toEqual([[], 60]);
});

test("a read of an address that serves a web page says so", async () => {
  const page = async () => new Response("<html>", { headers: { "content-type": "text/html" } });
  expect(await read(page)).toContain("answered with a page, not a stream");
});

test("a read from the latest never falls back to the beginning when a proxy drops its start", async () => {
  const starts: unknown[] = [];
  const fetch = async (_: string, { headers }: RequestInit) =>
    sse(starts.push(new Headers(headers).get("x-trigger-stream-start")) === 1 ? "" : DONE);
  await read(fetch, { from: "latest" });
  expect(starts).toEqual(["latest", "latest"]);
});

test("a pipe that outlives its attempt is stopped, and its source cancelled", async () => {
  const disposals: (() => void)[] = [];
  const run: Partial<ActiveRun> = {
    waitUntil() {},
    resource(_, create, dispose) {
      const value = create();
      disposals.push(() => dispose?.(value));
      return value;
    },
  };
  setActiveRunFinder(() => run as ActiveRun);
  const cancel = vi.fn();
  const sink = { push: () => 0, isFull: false, room: async () => {}, flush: async () => ({}) };
  const piped = writeThrough(() => sink, { execute: ({ merge }) => merge(new ReadableStream({ cancel })) });
  for (const dispose of disposals) dispose();
  await expect(piped.waitUntilComplete()).rejects.toThrow("The attempt ended before its stream did");
  expect(cancel).toHaveBeenCalledOnce();
});
