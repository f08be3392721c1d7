// The protocol's own suite, as published. It sends no credential, so `fetch` adds one.
import { runConformanceTests } from "@durable-streams/server-conformance-tests";
import { afterAll, beforeAll, expect, vi } from "vitest";
import { startServer, type TestServer } from "../support/server.ts";

const options = { baseUrl: "" };
let server: TestServer;

beforeAll(async () => {
  // Some of the tests wait for a poll to time out.
  server = await startServer({ vars: { STREAM_POLL_TIMEOUT: "3s" } });
  const { secretKey } = await server.createEnvironment();
  options.baseUrl = server.apiUrl;
  const plainFetch = fetch;
  expect((await plainFetch(`${server.apiUrl}/v1/stream/any`, { method: "PUT" })).status).toBe(401);
  vi.stubGlobal("fetch", (url, init) => {
    const headers = new Headers(init?.headers);
    headers.set("authorization", `Bearer ${secretKey}`);
    return plainFetch(url, { ...init, headers });
  });
});

afterAll(async () => {
  vi.unstubAllGlobals();
  await server?.stop();
});

runConformanceTests(options);
