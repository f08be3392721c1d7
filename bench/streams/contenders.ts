import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { claimPort, LOOPBACK } from "../../cli/dev/ports.ts";
import type { TestEnvironment } from "../../test/support/server.ts";
import { startProcess } from "../support/processes.ts";
import { startRedis } from "../support/redis.ts";
import type { Bench } from "../support/suite.ts";
import { finished, type Headers, listen, open, send } from "./http.ts";

/** One stream on one server. A record is the JSON of an object whose `n` is its number. */
export interface BenchStream {
  /** Makes the request bodies for these records ahead of time, and returns the work of sending them. */
  prepareUpload(records: readonly string[]): () => Promise<void>;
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

export const RECORDS_PER_WRITE = 500;
const RECORD_BYTES = 100;

export function recordOf(n: number): string {
  return `${`{"n":${n},"type":"text-delta","text":"`.padEnd(RECORD_BYTES - 2, "the quick brown fox ")}"}`;
}

function inWrites(records: readonly string[], bodyOf: (group: string[]) => string): Buffer[] {
  return Array.from({ length: Math.ceil(records.length / RECORDS_PER_WRITE) }, (_, index) =>
    Buffer.from(bodyOf(records.slice(index * RECORDS_PER_WRITE, (index + 1) * RECORDS_PER_WRITE))),
  );
}

/** The chunk protocol and SSE framing of Trigger.dev's clients. */
function chunkedStream(writeUrl: string, readUrl: string, writer: Headers, reader: Headers): ChunkedStream {
  return {
    async stall() {
      const [outgoing, response] = open("GET", readUrl, reader);
      outgoing.end();
      (await response).on("error", () => {});
      return () => void outgoing.destroy();
    },
    prepareUpload(records) {
      const writes = inWrites(records, (group) => `${group.join("\n")}\n`);
      return async () => {
        const [outgoing, response] = open("POST", writeUrl, { ...writer, "x-client-id": "upload" });
        const write = async (): Promise<void> => {
          for (const bytes of writes) if (!outgoing.write(bytes)) await once(outgoing, "drain");
          outgoing.end();
        };
        await Promise.all([write(), finished(response)]);
      };
    },
    append(records, clientId, index) {
      const position = { "x-client-id": String(clientId), "x-resume-from-chunk": String(index) };
      return send("POST", writeUrl, { ...writer, ...position }, `${records.join("\n")}\n`);
    },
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
      const base = `${environment.apiUrl}/realtime/v1/streams/${((await response.json()) as { id: string }).id}`;
      const writer = { authorization: `Bearer ${environment.secretKey}` };
      const reader = { authorization: `Bearer ${response.headers.get("x-trigger-jwt")}` };
      await send("POST", `${base}/self/bench`, writer);
      return chunkedStream(`${base}/self/bench`, `${base}/bench`, writer, reader);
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
  bench.note(
    `Redis: a Node server over Redis Streams (${redis.description}) that serves the same SSE. It pipelines an \`XADD\` for each record and runs a blocking \`XREAD\` for each reader. It compares one fixed key, and neither validates JSON nor drops resent records.`,
  );
  const headers = { authorization: `Bearer ${key}` };
  return {
    name: "Redis",
    async createStream() {
      const url = `${origin}/${crypto.randomUUID()}`;
      return chunkedStream(url, url, headers, headers);
    },
  };
}

export async function durableStreams(bench: Bench): Promise<Contender> {
  const origin = await startPeer(bench, "durable-streams-peer.ts");
  bench.note(
    `Durable Streams: \`@durable-streams/server\`, file-backed, in JSON mode, with no auth and no compression. It has no streaming upload, so it ingests ${RECORDS_PER_WRITE} records a request, in order.`,
  );
  const json = { "content-type": "application/json" };
  return {
    name: "Durable Streams",
    async createStream() {
      const url = `${origin}/${crypto.randomUUID()}`;
      await send("PUT", url, json);
      return {
        prepareUpload(records) {
          const writes = inWrites(records, (group) => `[${group.join(",")}]`);
          return async () => {
            for (const bytes of writes) await send("POST", url, json, bytes);
          };
        },
        append: (records) => send("POST", url, json, `[${records.join(",")}]`),
        subscribe: (onRecords) =>
          listen(`${url}?offset=-1&live=sse`, {}, ({ event, data }) => {
            if (event !== "data") return;
            const records = JSON.parse(data) as { n: number }[];
            onRecords(records.length, records.at(-1)?.n ?? -1);
          }),
      };
    },
  };
}
