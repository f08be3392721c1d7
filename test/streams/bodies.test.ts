import { gzipSync } from "node:zlib";
import { beforeAll, expect, test } from "vitest";
import { MAX_WHOLE_UPLOAD_BYTES } from "../../shared/limits.ts";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";
import { lines, openRun, range } from "./support.ts";

let env: TestEnvironment;
beforeAll(async () => {
  env = await createEnvironment();
});

test("a writer with no id is told that its last line was torn", async () => {
  const run = await openRun(env);
  const response = await env.fetch(run.writePath, { method: "POST", body: '1\n"torn"' });
  expect(response.status).toBe(400);
  expect((await response.json()).error).toContain("newline");
  expect(await run.finishAndRead()).toEqual([1]);
});

test("a client id may have 128 characters", async () => {
  const run = await openRun(env);
  expect((await run.post("1\n", 0, "x".repeat(128))).status).toBe(200);
  expect((await run.post("1\n", 0, "x".repeat(129))).status).toBe(400);
});

test("a compressed upload is refused", async () => {
  const run = await openRun(env);
  const init = { method: "POST", body: gzipSync("1\n"), headers: { "content-encoding": "gzip" } };
  expect((await env.fetch(run.writePath, init)).status).toBe(415);
});

test("a body's byte-order mark is not part of its first value", async () => {
  const run = await openRun(env);
  await run.post('\uFEFF{"a":1}\r\n');
  expect(await run.finishAndRead()).toEqual([{ a: 1 }]);
});

test.each([MAX_WHOLE_UPLOAD_BYTES, MAX_WHOLE_UPLOAD_BYTES + 1])(
  "a body of %i bytes keeps the lines before a bad one, and ignores their resend",
  async (size) => {
    const run = await openRun(env);
    const text = "x".repeat(size - 7);
    const good = Buffer.from(lines([1, text]));
    const refusal = await run.post(Buffer.concat([good, Buffer.from([0xff, 0x0a])]));
    expect([refusal.status, refusal.headers.get("x-last-chunk-index")]).toEqual([400, "1"]);
    expect((await run.post(Buffer.concat([good, Buffer.from("2\n")]))).status).toBe(200);
    expect(await run.finishAndRead()).toEqual([1, text, 2]);
  },
);

test("each of many writers at once gets its own answer", async () => {
  const run = await openRun(env);
  const write = async (writer: number) => {
    for (const index of range(3)) {
      const [stored, gap] = await Promise.all([
        run.post(lines([[writer, index]]), index, `w${writer}`),
        run.post("0\n", index + 2, `w${writer}`),
      ]);
      expect([stored.headers.get("x-last-chunk-index"), gap.status]).toEqual([String(index), 409]);
    }
  };
  await Promise.all(range(20).map(write));
  const values = (await run.finishAndRead()) as number[][];
  expect(values.toSorted((a, b) => a[0]! - b[0]!)).toEqual(
    range(20).flatMap((writer) => range(3).map((index) => [writer, index])),
  );
});
