// A Worker that runs into each of the stand-in's limits on request.
import { DurableObject } from "cloudflare:workers";

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const times = (count, work) => Promise.allSettled(Array.from({ length: count }, work));
const ballast = [];
const finished = [];

export class Counter extends DurableObject {
  inMemory = 0;

  count() {
    return ++this.inMemory;
  }

  stayAwake() {
    setTimeout(() => {}, 60_000);
  }

  write() {
    this.ctx.storage.sql.exec("CREATE TABLE IF NOT EXISTS marks (mark)");
    return this.ctx.storage.sql.exec("INSERT INTO marks VALUES (1) RETURNING rowid").one().rowid;
  }

  fetch() {
    const { 0: client, 1: server } = new WebSocketPair();
    this.ctx.acceptWebSocket(server);
    return new Response(null, { status: 101, webSocket: client });
  }

  webSocketMessage(socket, message) {
    this.write();
    socket.send(message);
  }
}

const PROBES = {
  call: ({ name, method }, env) => env.COUNTER.getByName(name)[method](),
  async clock() {
    const read = () => [Date.now(), new Date().getTime(), performance.now()];
    const before = read();
    for (let round = 0; round < 300_000; round++) await Promise.resolve();
    const afterWork = read();
    await sleep(5);
    return { before, afterWork, afterIo: read() };
  },
  async calls({ name, count }, env) {
    const results = await times(count, () => env.COUNTER.getByName(name).count());
    return results.map(({ reason }) => (reason?.overloaded ? "overloaded" : (reason?.message ?? "ok")));
  },
  fetches: async ({ url, count }) => (await times(count, async () => (await fetch(url)).text())).length,
  background: ({ ms }, _env, context) => context.waitUntil(sleep(ms).then(() => finished.push(ms))),
  async hang(_input, _env, context, request) {
    const left = new Promise((resolve) => request.signal.addEventListener("abort", resolve));
    context.waitUntil(left.then(() => finished.push("client left")));
    finished.push("hanging");
    await sleep(60_000);
  },
  finished: () => finished,
  allocate: ({ megabytes }) => ballast.push(new Uint8Array(megabytes * 2 ** 20).fill(1)),
};

export default {
  async fetch(request, env, context) {
    if (request.headers.has("upgrade")) return env.COUNTER.getByName("socket").fetch(request);
    const { probe, ...input } = await request.json();
    try {
      return Response.json((await PROBES[probe](input, env, context, request)) ?? null);
    } catch (error) {
      return Response.json({ wasReset: error.durableObjectReset, message: error.message });
    }
  },
};
