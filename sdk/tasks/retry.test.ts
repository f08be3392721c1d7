import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import fc from "fast-check";
import { afterAll, describe, expect, it } from "vitest";
import { MAX_FETCH_ATTEMPTS } from "../../shared/limits.ts";
import { matchesFilter } from "./body-filter.ts";
import { AbortTaskRunError } from "./errors.ts";
import { parseResetTime } from "./reset-time.ts";
import { matchesStatus, retry } from "./retry.ts";

const quickly = { minTimeoutInMs: 1, maxTimeoutInMs: 1 };

/** The path lists the replies, and the request's own count picks one. The last repeats. */
const server = createServer(async (request, response) => {
  const replies = request.url!.slice(1).split(",");
  const count = Number(request.headers["x-retry-count"]);
  const reply = replies[count - 1] ?? replies.at(-1);
  const body = await text(request);
  if (reply === "reset") request.socket.destroy();
  if (reply === "reset" || reply === "hang") return;
  response.writeHead(Number(reply), { "x-reset": "60ms" });
  response.end(JSON.stringify({ count, body, key: request.headers["x-key"] }));
}).listen(0, "127.0.0.1");
await once(server, "listening");
const url = (replies: string) => `http://127.0.0.1:${(server.address() as any).port}/${replies}`;
afterAll(() => {
  server.closeAllConnections();
  server.close();
});

describe("retry.onThrow", () => {
  it("retries until it has a result, runs out of attempts or is aborted", async () => {
    const third = ({ attempt }) => (attempt < 3 ? Promise.reject(new Error(`try ${attempt}`)) : attempt);
    expect(await retry.onThrow(third, quickly)).toBe(3);
    await expect(retry.onThrow(third, { ...quickly, maxAttempts: 2 })).rejects.toThrow("try 2");
    const abort = ({ attempt }) => Promise.reject(new AbortTaskRunError(`try ${attempt}`));
    await expect(retry.onThrow(abort, quickly)).rejects.toThrow("try 1");
  });
});

describe("retry.fetch", () => {
  const backoff = { strategy: "backoff", ...quickly } as const;

  it("sends a request's body and headers again, after a status, a reset and a time-out", async () => {
    const request = new Request(url("503,reset,hang,200"), {
      method: "POST",
      body: "b",
      headers: { "x-key": "k" },
    });
    const patient = { ...backoff, maxAttempts: 9 };
    const response = await retry.fetch(request, {
      timeoutInMs: 500,
      retry: { byStatus: { "500-599": patient }, connectionError: patient, timeout: patient },
    });
    expect(await response.json()).toMatchObject({ body: "b", key: "k" });
    expect(response.status).toBe(200);
  });

  it("waits for the time in a rate limit's header", async () => {
    const startedAt = Date.now();
    const rule = {
      strategy: "headers",
      resetHeader: "x-reset",
      resetFormat: "iso_8601_duration_openai_variant",
    } as const;
    expect((await retry.fetch(url("429,200"), { retry: { byStatus: { 429: rule } } })).status).toBe(200);
    expect(Date.now() - startedAt).toBeGreaterThanOrEqual(55);
  });

  it.each([
    ["404", { "5xx": backoff }, 1],
    ["500", { "5xx": backoff }, 3],
    ["500", { all: { ...backoff, maxAttempts: 99 } }, MAX_FETCH_ATTEMPTS],
    ["500", { all: { ...backoff, bodyFilter: { count: [{ $lt: 2 }] } } }, 2],
  ])("returns the last %s under %o, after %i requests", async (status, byStatus, count) => {
    expect(await (await retry.fetch(url(status), { retry: { byStatus } })).json()).toMatchObject({ count });
  });

  it("throws the last error, and does not retry the caller's own abort", async () => {
    const once = { timeoutInMs: 10, retry: { timeout: { maxAttempts: 1 } } };
    await expect(retry.fetch(url("hang"), once)).rejects.toMatchObject({ name: "TimeoutError" });
    await expect(retry.fetch(url("hang,200"), { signal: AbortSignal.timeout(20) })).rejects.toThrow();
  });
});

it("matches statuses, bodies and reset times", () => {
  const matching = (patterns: string) =>
    [408, 429, 500, 510].filter((status) => matchesStatus(patterns, status));
  expect(["429", "408, 5xx", "50x", "409-500", "", "x-"].map(matching)).toEqual([
    [429],
    [408, 500, 510],
    [500],
    [429, 500],
    [],
    [],
  ]);
  const body = { error: { type: "quota", tags: ["a"] }, items: [{ n: 1 }, { n: 5 }] };
  expect(
    matchesFilter(body, {
      error: { type: ["quota", "x"], tags: [{ $includes: "a" }] },
      items: { n: [{ $gte: 5 }] },
    }),
  ).toBe(true);
  expect(matchesFilter(body, { error: { type: [{ $startsWith: "q" }, { $endsWith: "x" }] } })).toBe(false);
  expect(matchesFilter(undefined, { error: [{ $exists: true }] })).toBe(false);
  expect(parseResetTime("6m1.5s", "iso_8601_duration_openai_variant", 0)?.getTime()).toBe(361_500);
  expect(parseResetTime("12", "unix_timestamp", 0)?.getTime()).toBe(12_000);
});

it("reads any header as a valid date or as none", () => {
  const formats = fc.constantFrom(
    "unix_timestamp",
    "unix_timestamp_in_ms",
    "iso_8601",
    "iso_8601_duration_openai_variant",
  );
  const header = fc.oneof(fc.string(), fc.stringMatching(/^[\d.dhms]{0,30}$/));
  const check = (value: string, format: any) =>
    !Number.isNaN(parseResetTime(value, format, 0)?.getTime() ?? 0);
  fc.assert(fc.property(header, formats, check), { seed: 6, numRuns: 1000 });
});
