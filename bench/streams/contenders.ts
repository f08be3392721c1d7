import { fileURLToPath } from "node:url";
import { claimPort, LOOPBACK } from "../../cli/dev/ports.ts";
import { streams } from "../../sdk/index.ts";
import { MAX_WRITER_BUFFER_CHUNKS } from "../../shared/limits.ts";
import type { TestEnvironment } from "../../test/support/server.ts";
import { startProcess } from "../support/processes.ts";
import { startRedis } from "../support/redis.ts";
import type { Bench } from "../support/suite.ts";
import { listen } from "./listen.ts";
import { type Headers, send } from "./send.ts";

/** One stream on one server. A record is the JSON of an object whose `n` is its number. */
export interface BenchStream {
  /** Makes the request bodies for these records ahead of time, and returns the work of sending them in turn. */
  prepareUpload(records: readonly string[]): () => Promise<void>;
  /** Serializes and sends values as a task's code would, and resolves when all are stored. */
  pipe(values: AsyncIterable<unknown>): Promise<unknown>;
  /** One acknowledged request. `index` is the number of records that this `writer` has sent before. */
  append(records: string[], writer: number, index: number): Promise<void>;
  /** `onRecords` gets how many arrived together, and the `n` of the last. Resolves to the function that hangs up. */
  subscribe(onRecords: (count: number, last: number) => void, lastEventId?: number): Promise<() => void>;
}

interface ChunkedStream extends BenchStream {
  /** Connects a reader that never reads. Resolves to the function that hangs up. */
  stall(): Promise<() => void>;
}

export interface Contender<Stream = BenchStream> {
  name: string;
  createStream(): Promise<Stream>;
}

/** The most that the SDK sends at once. */
const RECORDS_PER_REQUEST = MAX_WRITER_BUFFER_CHUNKS;
const RECORD_BYTES = 100;

export function recordOf(n: number): string {
  return `${`{"n":${n},"type":"text-delta","text":"`.padEnd(RECORD_BYTES - 2, "the quick brown fox ")}"}`;
}

/** Every contender gets the same pattern: requests of one size, each sent when the last is acknowledged. */
function uploadOf(
  records: readonly string[],
  bodyOf: (group: string[]) => string,
  post: (body: Buffer, firstIndex: number) => Promise<void>,
): () => Promise<void> {
  const bodies = Array.from({ length: Math.ceil(records.length / RECORDS_PER_REQUEST) }, (_, index) =>
    Buffer.from(bodyOf(records.slice(index * RECORDS_PER_REQUEST, (index + 1) * RECORDS_PER_REQUEST))),
  );
  return async () => {
    for (const [index, body] of bodies.entries()) await post(body, index * RECORDS_PER_REQUEST);
  };
}

/** The chunk protocol and SSE framing of Trigger.dev's clients. */
function chunkedStream(baseURL: string, runId: string, writerKey: string, readerKey: string): ChunkedStream {
  const writeUrl = new URL(`${baseURL}/realtime/v1/streams/${runId}/self/bench`);
  const readUrl = `${baseURL}/realtime/v1/streams/${runId}/bench`;
  const reader: Headers = { authorization: `Bearer ${readerKey}` };
  const linesOf = (records: string[]): string => `${records.join("\n")}\n`;
  const post = (clientId: string, body: string | Buffer, index: number): Promise<void> =>
    send(
      "POST",
      writeUrl,
      { authorization: `Bearer ${writerKey}`, "x-client-id": clientId, "x-resume-from-chunk": String(index) },
      body,
    );
  return {
    stall: () => listen(readUrl, reader),
    prepareUpload: (records) => uploadOf(records, linesOf, (body, index) => post("upload", body, index)),
    pipe(values) {
      const requestOptions = { clientConfig: { baseURL, accessToken: writerKey } };
      return streams.pipe("bench", values, { target: runId, requestOptions }).waitUntilComplete();
    },
    append: (records, writer, index) => post(String(writer), linesOf(records), index),
    subscribe(onRecords, lastEventId) {
      const headers =
        lastEventId === undefined ? reader : { ...reader, "last-event-id": String(lastEventId) };
      return listen(readUrl, headers, ({ event, data }) => {
        if (event !== "batch") return;
        const { records } = JSON.parse(data) as { records: { body: string }[] };
        const last = JSON.parse(records.at(-1)?.body ?? "") as { data: { n: number } };
        onRecords(records.length, last.data.n);
      });
    },
  };
}

/** Each stream belongs to a new run. Writers use the secret key, and readers a public token. */
export function tideway(environment: TestEnvironment): Contender<ChunkedStream> {
  return {
    name: "Tideway",
    async createStream() {
      const response = await environment.fetch("/api/v1/tasks/bench/trigger", { json: { payload: {} } });
      if (!response.ok) throw new Error(`Could not trigger a run: ${await response.text()}`);
      const { id } = (await response.json()) as { id: string };
      const { apiUrl, secretKey } = environment;
      // Makes the stream's object, so that the first timed write does not.
      await send("POST", new URL(`${apiUrl}/realtime/v1/streams/${id}/self/bench`), {
        authorization: `Bearer ${secretKey}`,
      });
      return chunkedStream(apiUrl, id, secretKey, response.headers.get("x-trigger-jwt") ?? "");
    },
  };
}

async function startPeer(bench: Bench, file: string, ...args: string[]): Promise<string> {
  const port = String(await claimPort(0));
  const script = fileURLToPath(new URL(file, import.meta.url));
  bench.defer((await startProcess(process.execPath, [script, port, ...args], "ready")).stop);
  return `http://${LOOPBACK}:${port}`;
}

export async function redisStreams(bench: Bench): Promise<Contender> {
  const redis = await startRedis();
  bench.defer(redis.stop);
  const key = crypto.randomUUID();
  const origin = await startPeer(bench, "redis-peer.ts", String(redis.port), key);
  bench.note(`The Redis peer ran on ${redis.description}.`);
  return { name: "Redis", createStream: async () => chunkedStream(origin, crypto.randomUUID(), key, key) };
}

/** The least that a client could do for `streams.pipe`'s job: it gathers one request while another is in flight. */
async function pipeInRequests(
  values: AsyncIterable<unknown>,
  post: (records: string[]) => Promise<void>,
): Promise<void> {
  const records: string[] = [];
  let inFlight: Promise<void> | undefined;
  for await (const value of values) {
    if (records.push(JSON.stringify(value)) < RECORDS_PER_REQUEST) continue;
    await inFlight;
    inFlight = post(records.splice(0));
  }
  await inFlight;
  if (records.length > 0) await post(records);
}

/** Resolves to its origin. */
export function startDurableStreams(bench: Bench): Promise<string> {
  return startPeer(bench, "durable-streams-peer.ts");
}

export function durableStreams(origin: string): Contender {
  const json = { "content-type": "application/json" };
  const arrayOf = (records: string[]): string => `[${records.join(",")}]`;
  return {
    name: "Durable Streams",
    async createStream() {
      const url = new URL(`${origin}/${crypto.randomUUID()}`);
      await send("PUT", url, json);
      const append = (records: string[]): Promise<void> => send("POST", url, json, arrayOf(records));
      return {
        prepareUpload: (records) => uploadOf(records, arrayOf, (body) => send("POST", url, json, body)),
        pipe: (values) => pipeInRequests(values, append),
        append,
        subscribe: (onRecords) =>
          listen(`${url.href}?offset=-1&live=sse`, {}, ({ event, data }) => {
            if (event !== "data") return;
            const records = JSON.parse(data) as { n: number }[];
            onRecords(records.length, records.at(-1)?.n ?? -1);
          }),
      };
    },
  };
}
