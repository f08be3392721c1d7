// The usual way to serve resumable streams from Node, as a baseline. Like Tideway, it packs the records that
// arrive together into one entry: with an entry each, the Redis client's work on them is most of the cost.
// Usage: node redis-peer.ts PORT REDIS_PORT KEY
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { Redis } from "ioredis";
import { LOOPBACK } from "../../cli/dev/ports.ts";
import { derivedEnvelope, LAST_CHUNK_HEADER, RESUME_FROM_HEADER } from "../../shared/stream-record.ts";

const [port, redisPort, key] = process.argv.slice(2);
const RECORDS_PER_EVENT = 1000;

const writes = new Redis({ host: LOOPBACK, port: Number(redisPort) });

interface Append {
  /** Whole lines, each with its newline. */
  lines: string;
  done: (isStored: boolean) => void;
}

/** For each stream with a write in flight, the appends that will share its next entry. */
const waiting = new Map<string, Append[]>();

async function storeAll(stream: string, appends: Append[]): Promise<void> {
  waiting.set(stream, appends);
  while (appends.length > 0) {
    const group = appends.splice(0);
    const isStored = await writes.xadd(stream, "*", "d", group.map(({ lines }) => lines).join("")).then(
      () => true,
      () => false,
    );
    for (const { done } of group) done(isStored);
  }
  waiting.delete(stream);
}

function countLines(text: string): number {
  let count = 0;
  for (let at = text.indexOf("\n"); at !== -1; at = text.indexOf("\n", at + 1)) count++;
  return count;
}

/** Acknowledges as Tideway does, so that `streams.pipe` can write here too. */
function ingest(stream: string, request: IncomingMessage, response: ServerResponse): void {
  const chunks: Buffer[] = [];
  request.on("data", (chunk: Buffer) => chunks.push(chunk));
  request.on("end", () => {
    const lines = Buffer.concat(chunks).toString();
    const lastIndex = Number(request.headers[RESUME_FROM_HEADER]) + countLines(lines) - 1;
    const done = (isStored: boolean): void =>
      void response
        .writeHead(isStored ? 200 : 500, { [LAST_CHUNK_HEADER]: lastIndex, "content-length": 0 })
        .end();
    const appends = waiting.get(stream);
    if (appends) appends.push({ lines, done });
    else void storeAll(stream, [{ lines, done }]);
  });
}

async function serve(stream: string, response: ServerResponse): Promise<void> {
  // A blocking read occupies its connection.
  const reads = new Redis({ host: LOOPBACK, port: Number(redisPort) });
  response.on("close", () => reads.disconnect());
  await once(reads, "ready");
  response.writeHead(200, { "content-type": "text/event-stream" }).flushHeaders();
  for (let cursor = "0", seq = 0, entriesPerRead = 1; ; ) {
    const reply = await reads.xread("COUNT", entriesPerRead, "BLOCK", 0, "STREAMS", stream, cursor);
    const entries = reply?.[0]?.[1] ?? [];
    const records: object[] = [];
    for (const [id, [, lines = ""]] of entries) {
      cursor = id;
      const timestamp = Number.parseInt(id, 10);
      for (const line of lines.slice(0, -1).split("\n"))
        records.push({ seq_num: seq, timestamp, body: derivedEnvelope(line, seq++) });
    }
    // An entry holds one record or thousands, so the last read says how many make an event.
    entriesPerRead = Math.ceil((RECORDS_PER_EVENT * entries.length) / records.length);
    for (let first = 0; first < records.length; first += RECORDS_PER_EVENT) {
      const data = JSON.stringify({ records: records.slice(first, first + RECORDS_PER_EVENT) });
      response.write(`id: ${cursor}\nevent: batch\ndata: ${data}\n\n`);
    }
    if (response.writableNeedDrain) await once(response, "drain");
  }
}

createServer({ noDelay: true }, (request, response) => {
  if (request.headers.authorization !== `Bearer ${key}`) return void response.writeHead(401).end();
  // A writer's path has a target in it, and a reader's has none.
  const stream = (request.url ?? "").replace("/self/", "/");
  if (request.method === "POST") ingest(stream, request, response);
  else serve(stream, response).catch(() => response.destroy());
}).listen({ port: Number(port), host: LOOPBACK, backlog: 2048 }, () => console.log("ready"));
