import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { sleep } from "../../shared/backoff.ts";
import { RecordWriter } from "../sessions/record-writer.ts";
import { appendToStream, pipeStream } from "./output.ts";

vi.mock("./node-socket.ts", () => ({ hasNodeModules: () => false }));

/** When each upload was sent, and how many chunks it had. */
let uploads: [ms: number, count: number][];
beforeEach(() => {
  vi.useFakeTimers({ now: 0 });
  uploads = [];
  vi.stubGlobal(
    "fetch",
    async (url: string, { headers, body }: { headers: Record<string, string>; body: string }) => {
      const count = url.endsWith("/records") ? JSON.parse(body).records.length : body.split("\n").length - 1;
      uploads.push([Date.now(), count]);
      const lastIndex = Number(headers["x-resume-from-chunk"]) + count - 1;
      const answer = JSON.stringify({ end: { seq_num: 1 } });
      return {
        ok: true,
        text: async () => answer,
        headers: new Headers({ "x-last-chunk-index": `${lastIndex}` }),
      };
    },
  );
});
afterEach(() => {
  vi.useRealTimers();
  vi.unstubAllGlobals();
});

const requestOptions = { clientConfig: { baseURL: "http://127.0.0.1:1", accessToken: "key" } };
const options = { target: "run_1", requestOptions };

async function* after(gapsMs: number[], chunk = "chunk") {
  for (const gapMs of gapsMs) yield await sleep(gapMs).then(() => chunk);
}

async function uploadsOf(work: Promise<unknown>) {
  await Promise.all([work, vi.runAllTimersAsync()]);
  return uploads;
}

const pipe = (source: AsyncIterable<string>, more = {}) =>
  uploadsOf(pipeStream("out", source, { ...options, ...more }).waitUntilComplete());

const STEADY = [0, ...Array<number>(9).fill(30)];
const PACED = [
  [0, 1],
  [100, 3],
  [200, 3],
  [270, 3],
];

test("a steady flow goes ten times a second, but its first chunk and its end do not wait", async () => {
  expect(await pipe(after(STEADY))).toEqual(PACED);
});

test("a session's output is paced alike", async () => {
  const writer = new RecordWriter("/out", requestOptions);
  const write = async () => {
    for await (const chunk of after(STEADY)) writer.write(chunk);
    await writer.flush();
  };
  expect(await uploadsOf(write())).toEqual(PACED);
});

test("a chunk after a pause goes at once, however recent the last upload", async () => {
  expect((await pipe(after([0, 10, 120, 500]))).map(([ms]) => ms)).toEqual([0, 100, 130, 630]);
});

test("a bulk flow is not held", async () => {
  const sent = await pipe(after([0, 5, 5, 5, 5, 5], "x".repeat(40_000)));
  expect(sent.map(([ms]) => ms)).toEqual([0, 10, 20, 25]);
});

test("flushIntervalMs: 0 turns pacing off", async () => {
  expect(await pipe(after(STEADY), { flushIntervalMs: 0 })).toHaveLength(10);
});

test("an awaited append is never paced", async () => {
  const append = async () => {
    for await (const chunk of after([0, 5, 5])) await appendToStream("out", chunk, options);
  };
  expect((await uploadsOf(append())).map(([ms]) => ms)).toEqual([0, 5, 10]);
});
