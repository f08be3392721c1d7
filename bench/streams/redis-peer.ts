// The usual way to serve resumable streams from Node, as a baseline.
// Usage: node redis-peer.ts PORT REDIS_PORT KEY
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { Redis } from "ioredis";
import { LOOPBACK } from "../../cli/dev/ports.ts";
import { derivedEnvelope } from "../../shared/stream-record.ts";

const [port, redisPort, key] = process.argv.slice(2);
const RECORDS_PER_READ = 1000;
const MAX_PIPELINES_IN_FLIGHT = 4;

const writes = new Redis({ host: LOOPBACK, port: Number(redisPort), enableAutoPipelining: true });

async function add(stream: string, lines: string[]): Promise<unknown> {
  if (lines.length === 1) return writes.xadd(stream, "*", "d", lines[0] as string);
  const pipeline = writes.pipeline();
  for (const line of lines) pipeline.xadd(stream, "*", "d", line);
  for (const [error] of (await pipeline.exec()) ?? []) if (error) throw error;
  return undefined;
}

async function ingest(stream: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const inFlight: Promise<unknown>[] = [];
  let unfinished = "";
  for await (const chunk of request.setEncoding("utf8")) {
    const lines = (unfinished + (chunk as string)).split("\n");
    unfinished = lines.pop() ?? "";
    if (inFlight.push(add(stream, lines)) >= MAX_PIPELINES_IN_FLIGHT) await inFlight.shift();
  }
  await Promise.all(inFlight);
  response.end();
}

async function serve(stream: string, response: ServerResponse): Promise<void> {
  // A blocking read occupies its connection.
  const reads = new Redis({ host: LOOPBACK, port: Number(redisPort) });
  response.on("close", () => reads.disconnect());
  await once(reads, "ready");
  response.writeHead(200, { "content-type": "text/event-stream" }).flushHeaders();
  for (let cursor = "0", seq = 0; ; ) {
    const reply = await reads.xread("COUNT", RECORDS_PER_READ, "BLOCK", 0, "STREAMS", stream, cursor);
    const records = (reply?.[0]?.[1] ?? []).map(([id, [, line = ""]]) => {
      cursor = id;
      return { seq_num: seq, timestamp: Number.parseInt(id, 10), body: derivedEnvelope(line, seq++) };
    });
    const hasRoom = response.write(`id: ${cursor}\nevent: batch\ndata: ${JSON.stringify({ records })}\n\n`);
    if (!hasRoom) await once(response, "drain");
  }
}

createServer({ noDelay: true }, (request, response) => {
  if (request.headers.authorization !== `Bearer ${key}`) return void response.writeHead(401).end();
  const stream = request.url ?? "";
  const work = request.method === "POST" ? ingest(stream, request, response) : serve(stream, response);
  work.catch(() => response.destroy());
}).listen({ port: Number(port), host: LOOPBACK, backlog: 2048 }, () => console.log("ready"));
