import { ApiClient, realtimeStreams } from "@trigger.dev/core/v3";
import { StandardRealtimeStreamsManager } from "@trigger.dev/core/v3/workers";
import { auth, streams } from "@trigger.dev/sdk";
import { expect, test } from "vitest";
import { startProxy } from "../support/proxy.ts";
import { createEnvironment } from "../support/server.ts";
import { collect, openRun, range } from "./support.ts";

test("the official writer and reader lose nothing through a proxy that resets them", async ({
  onTestFinished,
}) => {
  const env = await createEnvironment();
  const run = await openRun(env);
  let isCutting = true;
  // The official writer waits two seconds before it retries, so it is cut once; the reader is cut throughout.
  const proxy = await startProxy(env.apiUrl, {
    resetAfter: () => ({ toServer: isCutting ? 60_001 : undefined, toClient: 100_001 }),
  });
  onTestFinished(() => proxy.close());
  const values = range(4000).map((n) => ({ n, text: '"🌊"\n' }));

  // The official SDK writes only where a worker has installed its writer, as this does.
  const client = new ApiClient(proxy.url, env.secretKey);
  realtimeStreams.setGlobalManager(new StandardRealtimeStreamsManager(client, proxy.url));

  await auth.withAuth({ baseURL: proxy.url, accessToken: env.secretKey }, async () => {
    const read = collect(await streams.read(run.id, "out"));
    const piped = streams.pipe("out", ReadableStream.from(values), { target: run.id });
    await expect.poll(() => proxy.resets, { timeout: 20_000 }).toBeGreaterThan(0);
    isCutting = false;
    await piped.waitUntilComplete();
    await streams.append("out", "appended", { target: run.id });
    await run.finish();
    expect(await read).toEqual([...values, "appended"]);
    expect(await collect(await streams.read(run.id, "out", { startIndex: 4000 }))).toEqual(["appended"]);
  });
  expect(proxy.resets).toBeGreaterThan(2);
});
