import { beforeAll, describe, expect, test } from "vitest";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";
import { lines, openRun, range } from "./support.ts";

let env: TestEnvironment;
beforeAll(async () => {
  env = await createEnvironment({ limits: { requestRate: 100_000 } });
});

async function tokenFor(scopes: string[]): Promise<string> {
  return (await (await env.fetch("/api/v1/auth/public-tokens", { json: { scopes } })).json()).token;
}

describe.concurrent("reading", () => {
  test("starts after Last-Event-ID, at a start index, or from the latest", async () => {
    const run = await openRun(env);
    await run.post(lines(range(2500)));
    const readers = [
      await run.read({ "last-event-id": "1499" }),
      await run.read({}, `${run.readPath}?start_index=2499`),
      await run.read({ "x-trigger-stream-start": "latest" }),
      await run.read({ "last-event-id": "2500" }, `${run.readPath}?start_index=0`),
    ];
    await run.post(lines([2500, 2501]), 2500);
    await run.finish();
    for (const [index, first] of [1500, 2499, 2500, 2501].entries()) {
      const { records, values, events } = await readers[index]!.untilEnd();
      expect(values).toEqual(range(2502).slice(first));
      expect(records.map((record) => record.seq_num)).toEqual(values);
      expect(events.at(-1)?.data).toBe("[DONE]");
    }
  });

  test("pings while idle, and ends cleanly at the timeout", async () => {
    const run = await openRun(env);
    const { events } = await (await run.read({ "timeout-seconds": "6" })).untilEnd();
    expect(events.map(({ event, data }) => event ?? data)).toEqual(["ping", "[DONE]"]);
  });

  test("takes a timeout from 1 to 600 seconds", async () => {
    const run = await openRun(env);
    await run.finish();
    for (const [seconds, status] of Object.entries({ 0: 400, 1: 200, 600: 200, 601: 400, soon: 400 })) {
      const response = await env.fetch(run.readPath, { headers: { "timeout-seconds": seconds } });
      expect([seconds, response.status], await response.text()).toEqual([seconds, status]);
    }
  });

  test("a stream never written ends with its run, before or after the reader comes", async () => {
    const run = await openRun(env);
    const early = await run.read({ "timeout-seconds": "600" });
    await run.finish();
    const late = await run.read({ "timeout-seconds": "600" }, `/realtime/v1/streams/${run.id}/other`);
    for (const reader of [early, late])
      expect((await reader.untilEnd()).events).toMatchObject([{ data: "[DONE]" }]);
  });

  test.for(["ends", "breaks"])(
    "readers of a finished run wait until its open upload %s",
    async (how, { expect }) => {
      const run = await openRun(env);
      const reader = await run.read({ "timeout-seconds": "600" });
      const upload = run.upload();
      upload.write(lines([0]));
      await reader.untilCount(1);
      await run.finish();
      await expect.poll(async () => (await run.append("no")).status).toBe(400);
      upload.write(lines(["last"]));
      await reader.until(() => reader.values.includes("last"));
      if (how === "ends") upload.end();
      else upload.socket!.resetAndDestroy();
      expect((await reader.untilEnd()).values.filter((value) => value !== "no")).toEqual([0, "last"]);
    },
  );

  test("a stalled reader holds nobody up, and is not cut short by its idle timeout", async () => {
    const run = await openRun(env);
    await run.post(lines(range(199).map((n) => `${n}`.padEnd(100_000))));
    const stalled = await env.fetch(run.readPath, { headers: { "timeout-seconds": "1" } });
    expect((await run.post(lines(["more"]), 199)).status).toBe(200);
    // This reader takes everything and then outlasts the stalled one's timeout.
    expect((await (await run.read({ "timeout-seconds": "2" })).untilEnd()).records).toHaveLength(200);
    expect((await stalled.text()).match(/"seq_num":\d+,"timestamp":\d+,"body"/g)).toHaveLength(200);
  });

  test("a crowd of readers all get everything", async () => {
    const run = await openRun(env);
    const readers = await Promise.all(
      range(80).map(() => run.read({ authorization: `Bearer ${run.token}` })),
    );
    for (const n of range(30)) await run.post(lines([n]), n);
    await run.finish();
    for (const reader of readers) expect((await reader.untilEnd()).values).toEqual(range(30));
  });

  test("format=events gives an id and data for each record, then 204", async () => {
    const run = await openRun(env);
    await run.post(lines(["a\nb", { n: 1 }]));
    await run.finishAndRead();
    const url = `${env.apiUrl}${run.readPath}?format=events&access_token=${run.token}`;
    expect(await (await fetch(url)).text()).toContain('id: 0\ndata: "a\\nb"\n\nid: 1\ndata: {"n":1}\n\n');
    expect((await fetch(url, { headers: { "last-event-id": "1" } })).status).toBe(204);
  });

  test("a run's log is a stream too", async () => {
    const run = await openRun(env);
    const path = `/api/v1/runs/${run.id}/logs`;
    const line = { time: 1, level: "info", message: "hello" };
    const headers = { "x-client-id": "logger" };
    for (const _ of range(2)) await env.fetch(path, { method: "POST", headers, body: lines([line]) });
    expect((await env.fetch(path, { method: "HEAD", headers })).headers.get("x-last-chunk-index")).toBe("0");
    expect(await run.finishAndRead(path)).toEqual([line]);
  });
});

describe.concurrent("access", () => {
  const statusOf = async (path: string, credential: string, method = "GET") => {
    const response = await env.fetch(path, { method, headers: { authorization: `Bearer ${credential}` } });
    await response.body?.cancel();
    return response.status;
  };

  test("a token reads the runs that it names, and writes nothing", async () => {
    const [run, other] = [await openRun(env), await openRun(env)];
    expect(await statusOf(run.readPath, run.token)).toBe(200);
    expect(await statusOf(run.readPath, await tokenFor(["read:tasks:unserved"]))).toBe(200);
    for (const path of [
      run.readPath,
      `/api/v1/runs/${run.id}/logs`,
      `/realtime/v1/streams/${run.id}/input/x`,
    ]) {
      expect(await statusOf(path, other.token)).toBe(403);
    }
    for (const method of ["PUT", "POST", "HEAD"])
      expect(await statusOf(run.writePath, run.token, method)).toBe(403);
    expect(await statusOf(`/api/v1/runs/${run.id}/logs`, run.token, "POST")).toBe(403);
  });

  test("a tag gained after the run was cached grants access at once", async () => {
    const run = await openRun(env);
    const token = await tokenFor(["read:tags:later"]);
    expect(await statusOf(run.readPath, token)).toBe(403);
    await env.fetch(`/api/v1/runs/${run.id}/tags`, { json: { tags: ["later"] } });
    expect(await statusOf(run.readPath, token)).toBe(200);
  });

  test("another environment's key finds no such run, cached or not", async () => {
    const run = await openRun(env);
    await run.post(lines([0]));
    const { secretKey } = env.environments.prod;
    expect(await statusOf(run.readPath, secretKey)).toBe(404);
    expect(await statusOf(run.writePath, secretKey, "POST")).toBe(404);
  });

  test("a secret key is refused in the URL", async () => {
    const run = await openRun(env);
    expect((await fetch(`${env.apiUrl}${run.readPath}?access_token=${env.secretKey}`)).status).toBe(401);
  });
});
