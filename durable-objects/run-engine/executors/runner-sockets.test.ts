import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test, vi } from "vitest";
import { ENDPOINT_TIMEOUT_MS } from "../../../shared/limits.ts";
import { tellRunners } from "./runner-sockets.ts";

test("a wake-up that gets no answer is given up", async () => {
  const endpoint = createServer().listen(0, "127.0.0.1");
  await once(endpoint, "listening");
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => {
    vi.useRealTimers();
    endpoint.close().closeAllConnections();
  });

  const background = [];
  const host = { environment: { id: "env" }, ctx: { waitUntil: (work) => background.push(work) } };
  const wakeUps = [{ url: `http://127.0.0.1:${endpoint.address().port}`, secret: "secret" }];
  tellRunners(host, { wakeUps, work: new Map(), dismissed: [] });
  const [, response] = await once(endpoint, "request");
  const closed = once(response, "close");
  vi.advanceTimersByTime(ENDPOINT_TIMEOUT_MS);
  await Promise.all([closed, ...background]);
  expect(response.headersSent).toBe(false);
});
