import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { streams } from "../../sdk/streams/index.ts";
import { startServer, type TestEnvironment, type TestServer } from "../support/server.ts";
import { collect, lines, openRun, range } from "./support.ts";

let server: TestServer;
let env: TestEnvironment;
beforeAll(async () => {
  const vars = { STREAM_MAX_BYTES: "10000", STREAM_DRAIN_TIMEOUT: "300ms", STREAM_RESPONSE_LIFETIME: "1s" };
  server = await startServer({ vars });
  env = await server.createEnvironment();
});
afterAll(() => server.stop());

describe.concurrent("with small limits", () => {
  test("a stream takes exactly its size, and what fitted stays", async () => {
    const run = await openRun(env);
    const values = range(100).map(() => "x".repeat(97));
    const refused = await run.post(lines([...values, 1]));
    expect(refused.status).toBe(413);
    expect(await refused.json()).toMatchObject({ code: "stream_full", limit: 10_000, lastChunkIndex: 99 });
    expect((await run.append("")).status).toBe(413);
    expect(await run.finishAndRead()).toEqual(values);
  });

  test("a full standalone stream refuses whole writes, counts what it inherits, and still closes", async () => {
    const send = (method: string, name: string, body?: BodyInit, headers = {}) =>
      env.fetch(`/v1/stream/${name}`, {
        method,
        body,
        headers: { "content-type": "text/plain", ...headers },
      });
    const producer = { "producer-id": "a", "producer-epoch": "0", "producer-seq": "0" };
    const fork = { "stream-forked-from": "/v1/stream/full" };
    await send("PUT", "full", "x".repeat(9000));
    for (const refused of [
      await send("PUT", "never", "x".repeat(10_001)),
      await send("PUT", "never", "y".repeat(1001), fork),
      await send("POST", "full", "y".repeat(1001), { ...producer, "stream-closed": "true" }),
    ]) {
      expect([refused.status, refused.headers.get("access-control-allow-origin")]).toEqual([413, "*"]);
      expect(await refused.json()).toMatchObject({ code: "stream_full", limit: 10_000 });
    }
    expect((await send("GET", "never")).status).toBe(404);
    expect((await send("PUT", "never", undefined, fork)).status).toBe(201);
    // Each record takes one byte more than it holds.
    expect((await send("POST", "full", "z".repeat(998), producer)).status).toBe(200);
    expect((await send("POST", "full", "z")).status).toBe(413);
    expect((await send("POST", "full", undefined, { "stream-closed": "true" })).status).toBe(204);
    expect(await (await send("GET", "full")).text()).toBe("x".repeat(9000) + "z".repeat(998));
  });

  test("a silent upload cannot hold a finished stream open", async ({ expect }) => {
    const run = await openRun(env);
    const upload = run.upload();
    upload.write(lines([0]));
    await expect.poll(() => run.lastIndex()).toBe(0);
    await run.finish();
    expect(await upload.status).toBe(408);
    upload.destroy();
    expect((await (await run.read()).untilEnd()).events.at(-1)?.data).toBe("[DONE]");
  });

  test("a response that has lived its time ends with an error event, never cleanly", async () => {
    const { events } = await (await (await openRun(env)).read()).untilEnd();
    expect(events.map(({ event }) => event)).toEqual(["error"]);
  });
});

test("the SDK's writer and reader carry on across kill -9 of the server", async () => {
  const run = await openRun(env);
  const requestOptions = { clientConfig: { baseURL: env.apiUrl, accessToken: env.secretKey } };
  const read = collect(await streams.read(run.id, "out", { requestOptions }));
  let restarted: Promise<void> | undefined;
  async function* source() {
    for (const n of range(200)) {
      if (n === 100) {
        await expect.poll(async () => (await (await run.read()).untilCount(100)).records.length).toBe(100);
        await server.kill();
        restarted = server.restart();
      }
      yield n;
    }
  }
  await streams.pipe("out", source(), { target: run.id, requestOptions }).waitUntilComplete();
  await restarted;
  await run.finish();
  expect(await read).toEqual(range(200));
});
