import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";
import { lines, openRun, range } from "./support.ts";

const CAP = 1_048_576;
let env: TestEnvironment;
beforeAll(async () => {
  env = await createEnvironment({ limits: { requestRate: 100_000 } });
});

describe.concurrent("the chunk protocol", () => {
  test("PUT selects the chunked writer, lists the stream on the run, and is refused after the end", async () => {
    const run = await openRun(env);
    const created = await env.fetch(run.writePath, { method: "PUT" });
    expect([created.status, await created.json()]).toEqual([202, { version: "v2" }]);
    expect([...created.headers.keys()].filter((name) => name.startsWith("x-s2"))).toEqual([]);
    await env.fetch(`/realtime/v1/streams/${run.id}/self/appended/append`, { method: "POST", body: "x" });
    await (await run.read({}, `/realtime/v1/streams/${run.id}/only-read`)).cancel();
    const [row] = await (await env.fetch(`/realtime/v1/runs/${run.id}?offset=-1`)).json();
    expect(row.value.realtimeStreams).toBe('{"out","appended"}');

    await run.finish();
    expect((await env.fetch(run.writePath, { method: "PUT" })).status).toBe(400);
    expect((await run.append("late")).status).toBe(400);
  });

  test("an overlapping resend is ignored, and a torn last line is dropped", async () => {
    const run = await openRun(env);
    expect(await run.lastIndex()).toBe(-1);
    const torn = await run.post(`${lines([0, 1, 2])}33`);
    expect([torn.status, torn.headers.get("x-last-chunk-index"), await torn.text()]).toEqual([200, "2", ""]);
    await run.post(lines([1, 2, 333, 4]), 1);
    expect(await run.lastIndex()).toBe(4);
    expect(await run.finishAndRead()).toEqual([0, 1, 2, 333, 4]);
  });

  test("a gap or a malformed resume index is refused with the last index", async () => {
    const run = await openRun(env);
    await run.post(lines([0, 1]));
    for (const [from, status] of [
      ["3", 409],
      ...["-1", "1.5", "1e3", "x", "", "9".repeat(30)].map((bad) => [bad, 400]),
    ]) {
      const refused = await run.post(lines(["no"]), from);
      expect([from, refused.status, refused.headers.get("x-last-chunk-index")]).toEqual([from, status, "1"]);
      expect(await refused.json()).toMatchObject({ lastChunkIndex: 1 });
    }
    expect(await run.finishAndRead()).toEqual([0, 1]);
  });

  test("an old and a new upload from one client may overlap in time", async () => {
    const run = await openRun(env);
    const reader = await run.read();
    const old = run.upload();
    old.write(lines([0, 1]));
    await reader.untilCount(2);
    await run.post(lines([1, 2, 3]), 1);
    old.end(lines([2, 3, 4]));
    expect(await old.status).toBe(200);
    await run.finish();
    expect((await reader.untilEnd()).values).toEqual(range(5));
  });

  test("a reset keeps the whole lines before it, even when it splits a character", async () => {
    const run = await openRun(env);
    const reader = await run.read();
    const upload = run.upload();
    upload.write(Buffer.from(lines(["é", "🌊"])).subarray(0, -4));
    await reader.untilCount(1);
    upload.socket!.resetAndDestroy();
    await run.post(lines(["🌊"]), (await run.lastIndex()) + 1);
    await run.finish();
    expect((await reader.untilEnd()).values).toEqual(["é", "🌊"]);
  });

  test("bodies with no client id are never taken for resends", async () => {
    const run = await openRun(env);
    for (const body of ["1\n", "1\n"]) await env.fetch(run.writePath, { method: "POST", body });
    expect(await run.finishAndRead()).toEqual([1, 1]);
  });

  test("a line that is not JSON stays text, and cannot forge an envelope or an event", async () => {
    const run = await openRun(env);
    const texts = ["undefined", '1,"id":"x"', "", "a\rdata: b", "\0", "\ufeff1"];
    await run.post(`${texts.join("\n")}\ncrlf\r\n{"a":\r1}\r\n${lines(["\ud800", "\u2028"])}`);
    const expected = [...texts, "crlf", { a: 1 }, "\ud800", "\u2028"];
    expect(await run.finishAndRead()).toEqual(expected);
    const { events } = await (await run.read({}, `${run.readPath}?format=events`)).untilEnd();
    expect(events.map((event) => JSON.parse(event.data))).toEqual(expected);
  });

  test("invalid UTF-8 is refused, and the lines before it stay", async () => {
    const run = await openRun(env);
    const refused = await run.post(Uint8Array.of(49, 10, 0xff, 10, 50, 10));
    expect([refused.status, refused.headers.get("x-last-chunk-index")]).toEqual([400, "0"]);
    expect(await run.finishAndRead()).toEqual([1]);
  });

  test("after the end a repeat is acknowledged, and anything new is refused", async () => {
    const run = await openRun(env);
    await run.post(lines([0]));
    await run.append("once", { "x-part-id": "p" });
    await run.finishAndRead();
    expect((await run.post(lines([0]))).status).toBe(200);
    expect((await run.append("once", { "x-part-id": "p" })).status).toBe(200);
    expect(await (await run.post(lines([0, 1]))).json()).toMatchObject({ code: "stream_finished" });
  });

  test("arbitrary headers and bodies get an answer, never a 500", async () => {
    const run = await openRun(env);
    const header = fc.oneof(fc.stringMatching(/^[!-~]{0,20}$/), fc.nat(3).map(String));
    await fc.assert(
      fc.asyncProperty(header, header, fc.uint8Array(), async (clientId, from, bytes) => {
        const written = await run.post(Uint8Array.from([...bytes, 10]), from, clientId);
        expect([200, 400, 409]).toContain(written.status);
        const read = await env.fetch(run.readPath, {
          headers: { "last-event-id": from, "timeout-seconds": clientId },
        });
        expect([200, 400]).toContain(read.status);
        await Promise.all([written.body?.cancel(), read.body?.cancel()]);
      }),
      { seed: 3, numRuns: 40 },
    );
  });
});

describe.concurrent("appends", () => {
  test("a retried append is stored once, as text", async () => {
    const run = await openRun(env);
    const retried = { "x-trigger-request-idempotency-key": "k" };
    const answers = await Promise.all(range(5).map(() => run.append('{"a":1}', retried)));
    expect(await Promise.all(answers.map((answer) => answer.json()))).toEqual(
      range(5).map(() => ({ ok: true })),
    );
    await run.append("b");
    await run.append("b");
    expect(await run.finishAndRead()).toEqual(['{"a":1}', "b", "b"]);
  });

  test("parent, root and a run id are targets", async () => {
    const root = await openRun(env);
    const parent = await openRun(env, { parentRunId: root.id });
    const child = await openRun(env, { parentRunId: parent.id });
    const append = async (runId: string, target: string) =>
      (
        await env.fetch(`/realtime/v1/streams/${runId}/${target}/out/append`, {
          method: "POST",
          body: target,
        })
      ).status;
    for (const target of ["self", "parent", "root", root.id])
      expect(await append(child.id, target)).toBe(200);
    expect([await append(root.id, "parent"), await append(root.id, "uncle")]).toEqual([404, 400]);
    expect(await child.finishAndRead()).toEqual(["self"]);
    expect(await parent.finishAndRead()).toEqual(["parent"]);
    expect(await root.finishAndRead()).toEqual(["root", root.id]);
  });

  test("a key may be any text", async () => {
    const run = await openRun(env);
    for (const key of ["a/b?c#d", "🌊 %41", "__proto__", "append"].map(encodeURIComponent)) {
      await env.fetch(`/realtime/v1/streams/${run.id}/self/${key}`, { method: "POST", body: lines([key]) });
      const reader = await run.read({}, `/realtime/v1/streams/${run.id}/${key}`);
      expect((await reader.untilCount(1)).values).toEqual([key]);
      await reader.cancel();
    }
    expect((await env.fetch(`/realtime/v1/streams/${run.id}/%00`)).status).toBe(400);
  });
});

describe.concurrent("the record cap", () => {
  test.for(["line", "append"])("is exact for a %s, in bytes as stored", async (route) => {
    const run = await openRun(env);
    let index = 0;
    const write = (text: string) => (route === "line" ? run.post(lines([text]), index++) : run.append(text));
    const reader = await run.read();
    await write("");
    const room = CAP - 8 - (await reader.untilCount(1)).records[0]!.body.length;
    const largest = `é${"x".repeat(room - 2)}`;
    expect((await write(largest)).status).toBe(200);
    const refused = await write(`${largest}x`);
    expect([refused.status, refused.headers.get("access-control-allow-origin")]).toEqual([413, "*"]);
    expect(await refused.json()).toMatchObject({ size: CAP + 1, limit: CAP });
    await run.finish();
    const { records } = await reader.untilEnd();
    expect(records.map((record) => 8 + Buffer.byteLength(record.body))).toEqual([CAP - room, CAP]);
  });

  test("passes 900 KiB of ASCII and refuses 700 KiB of quotes", async () => {
    const run = await openRun(env);
    expect((await run.append("x".repeat(900 * 1024))).status).toBe(200);
    expect((await (await run.append('"'.repeat(700 * 1024))).json()).error).toMatch(
      /14336\d\d bytes.*1048576/,
    );
  });

  test("keeps the lines before an oversize one, and refuses an endless line before it ends", async () => {
    const run = await openRun(env);
    const refused = await run.post(lines([0, "x".repeat(2 * CAP), 2]));
    expect(await refused.json()).toMatchObject({ size: 2 * CAP + 34, lastChunkIndex: 0 });
    const endless = run.upload(1);
    endless.write("x".repeat(8 * CAP + 1));
    expect(await endless.status).toBe(413);
    endless.destroy();
    expect(await run.finishAndRead()).toEqual([0]);
  });
});
