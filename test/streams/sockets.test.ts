import { execFile } from "node:child_process";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { type AddressInfo, connect, type Socket } from "node:net";
import { promisify } from "node:util";
import { afterAll, beforeAll, describe, expect, type TestContext, test } from "vitest";
import { WebSocket } from "ws";
import { packagePath } from "../../cli/package.ts";
import { streams } from "../../sdk/index.ts";
import { ChunkWriter } from "../../sdk/streams/writer.ts";
import { startProxy } from "../support/proxy.ts";
import { createEnvironment, startServer, type TestEnvironment, type TestServer } from "../support/server.ts";
import { lines, openRun, range } from "./support.ts";

let env: TestEnvironment;
beforeAll(async () => {
  env = await createEnvironment({ limits: { requestRate: 100_000 } });
});

/** An HTTP proxy that counts what passes. `upgrade` stands in for its handling of upgrades. */
async function watch(
  own: TestEnvironment,
  { onTestFinished }: TestContext,
  upgrade?: (client: Socket) => void,
) {
  const seen = { posts: 0, upgrades: 0, sockets: [] as Socket[] };
  const server = createServer((incoming, outgoing) => {
    if (incoming.method === "POST") seen.posts++;
    const { method, headers } = incoming;
    const forwarded = request(own.apiUrl + incoming.url, { method, headers }, (answer) =>
      answer.pipe(outgoing.writeHead(answer.statusCode!, answer.headers)),
    );
    incoming.pipe(forwarded).on("error", () => outgoing.destroy());
  }).on("upgrade", ({ url, headers }, client: Socket) => {
    seen.upgrades++;
    seen.sockets.push(client.on("error", () => {}));
    if (upgrade) return upgrade(client);
    const upstream = connect(Number(new URL(own.apiUrl).port), "127.0.0.1").on("error", () =>
      client.destroy(),
    );
    const head = Object.entries(headers).map(([name, value]) => `${name}: ${String(value)}\r\n`);
    upstream.write(`GET ${url} HTTP/1.1\r\n${head.join("")}\r\n`);
    client
      .pipe(upstream)
      .pipe(client)
      .on("close", () => upstream.destroy());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    for (const socket of seen.sockets) socket.destroy();
    server.close().closeAllConnections();
  });
  const baseURL = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return Object.assign(seen, { clientConfig: { baseURL, accessToken: own.secretKey } });
}

/** Writes until a chunk is stored with no request, and gives what it wrote. */
async function untilOnSocket(seen: { posts: number }, write: (value: number) => Promise<unknown>) {
  for (let count = 1; count < 500; count++) {
    const { posts } = seen;
    await write(count - 1);
    if (seen.posts === posts) return range(count);
  }
  throw new Error("The writer never used a socket");
}

const storing = (writer: ChunkWriter) => (value: unknown) => (writer.push(value), writer.flush());

async function rawSocket(path: string, headers: Record<string, string> = {}) {
  const socket = new WebSocket(`${env.apiUrl.replace("http", "ws")}${path}/socket`, {
    headers: { authorization: `Bearer ${env.secretKey}`, "x-client-id": "a", ...headers },
  });
  await once(socket, "open");
  return socket;
}

describe.concurrent("a writer's socket", () => {
  test("carries appends of every size, made outside a run, with no further request", async (context) => {
    const run = await openRun(env);
    const seen = await watch(env, context);
    const append = (value: unknown) =>
      streams.append("out", value, { target: run.id, requestOptions: { clientConfig: seen.clientConfig } });
    const first = await untilOnSocket(seen, append);
    const { posts } = seen;
    const sizes = [...range(20).map((n) => 105 + n), ...range(20).map((n) => 65_510 + n), 1_000_000];
    const values = [...sizes.map((size) => "x".repeat(size)), "🌊\n"];
    for (const value of values) await append(value);
    await Promise.all(range(100).map(append));
    expect([seen.posts, seen.upgrades]).toEqual([posts, 1]);
    expect(await run.finishAndRead()).toEqual([...first, ...values, ...range(100)]);
    await expect(append(0)).rejects.toMatchObject({ status: 400, code: "stream_finished" });
  });

  test.for([
    ["refuses upgrades", (client: Socket) => client.end("HTTP/1.1 403 Forbidden\r\n\r\n")],
    [
      "is a 0.1.0 server",
      (client: Socket) => client.end("HTTP/1.1 404 Not Found\r\ncontent-length: 0\r\n\r\n"),
    ],
    ["never answers them", () => {}],
  ] as const)("gives way to requests if the other end %s", async ([, upgrade], context) => {
    const run = await openRun(env);
    const seen = await watch(env, context, upgrade);
    const store = storing(new ChunkWriter({ path: run.writePath, clientConfig: seen.clientConfig }));
    for (const value of range(10)) await store(value);
    expect(seen.posts).toBe(10);
    expect(seen.upgrades).toBeOneOf([1, 2]);
    expect(await run.finishAndRead()).toEqual(range(10));
  });

  test("is given up if its acknowledgements stop, and nothing is stored twice", async (context) => {
    const run = await openRun(env);
    const seen = await watch(env, context);
    const store = storing(new ChunkWriter({ path: run.writePath, clientConfig: seen.clientConfig }));
    const first = await untilOnSocket(seen, store);
    seen.sockets[0]!.cork();
    expect(await store("unanswered")).toEqual({ lastEventId: String(first.length) });
    expect(await run.finishAndRead()).toEqual([...first, "unanswered"]);
  });

  test("loses and repeats nothing when cut with messages in flight", async ({ onTestFinished }) => {
    const run = await openRun(env);
    const proxy = await startProxy(env.apiUrl, { resetAfter: (n) => ({ toServer: 6000 + 337 * (n % 7) }) });
    onTestFinished(() => proxy.close());
    const clientConfig = { baseURL: proxy.url, accessToken: env.secretKey };
    const writer = new ChunkWriter({ path: run.writePath, clientConfig, maxBufferedChunks: 8 });
    for (const value of range(1000)) {
      await writer.write(value);
      await new Promise(setImmediate);
    }
    await writer.flush();
    expect(proxy.resets).toBeGreaterThan(1);
    expect(await run.finishAndRead()).toEqual(range(1000));
  });

  test("does not keep a process alive once idle, nor let it exit with chunks unstored", async (context) => {
    const run = await openRun(env);
    const seen = await watch(env, context);
    const script = `
      import { streams } from ${JSON.stringify(packagePath("dist/sdk/index.js"))};
      for (let n = 0; n < 100; n++) await streams.append("out", n, { target: "${run.id}" });
      const storedAt = Date.now();
      process.on("exit", () => console.log(Date.now() - storedAt));`;
    const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "-e", script], {
      env: { TRIGGER_API_URL: seen.clientConfig.baseURL, TRIGGER_SECRET_KEY: env.secretKey },
    });
    expect(Number(stdout)).toBeLessThan(4000);
    expect(seen.posts).toBeLessThan(100);
    expect(await run.finishAndRead()).toEqual(range(100));
  });

  test("takes messages without waiting, ignores repeats, and shares a position with requests", async () => {
    const run = await openRun(env);
    await run.post(lines([0]));
    const socket = await rawSocket(run.writePath);
    const stored = new Promise((resolve) =>
      socket.on(
        "message",
        (data: Buffer) => JSON.parse(String(data)).lastIndex === 50 && resolve(String(data)),
      ),
    );
    for (const from of range(50)) socket.send(lines([{ from }, from, from + 1]));
    expect(await stored).toBe('{"lastIndex":50,"lastSeq":50}');
    socket.close();
    expect(await run.lastIndex()).toBe(50);
    expect(await run.finishAndRead()).toEqual(range(51));
  });

  test.for([
    ["a gap", lines([{ from: 1 }, 1]), 4409, "chunk_gap"],
    ["no head", "text\n", 4400, "invalid_request"],
    ["a bad head", lines([{ from: -1 }, 1]), 4400, "invalid_request"],
    ["a torn line", '{"from":0}\n1', 4400, "invalid_request"],
    ["scopes but no attempt", lines([{ from: 0, scopes: [[0, ""]] }, 1]), 4400, "invalid_request"],
    ["too much", lines([{ from: 0 }, ...range(3).map(() => "x".repeat(800_000))]), 4413, "too_large"],
  ] as const)("is closed by a message with %s", async ([, message, code, reason]) => {
    const run = await openRun(env);
    const socket = await rawSocket(run.writePath);
    socket.send(message);
    expect((await once(socket, "close")).map(String)).toEqual([String(code), reason]);
    expect(await run.finishAndRead()).toEqual([]);
  });

  test("shares its commits with those of other writers", async () => {
    const run = await openRun(env);
    const sockets = await Promise.all(
      range(32).map((n) => rawSocket(run.writePath, { "x-client-id": `${n}` })),
    );
    for (const from of range(3)) {
      await Promise.all(
        sockets.map((socket) => (socket.send(lines([{ from }, from])), once(socket, "message"))),
      );
    }
    for (const socket of sockets) socket.close();
    const { records } = await (await run.read()).untilCount(96);
    expect(new Set(records.map(({ timestamp }) => timestamp)).size).toBeLessThan(48);
  });

  test("needs the secret key of the run's environment", async () => {
    const run = await openRun(env);
    const open = (key: string) => rawSocket(run.writePath, { authorization: `Bearer ${key}` });
    await expect(open("tr_dev_unknown")).rejects.toThrow("401");
    await expect(open(run.token)).rejects.toThrow("403");
    await expect(open(env.environments.prod.secretKey)).rejects.toThrow("404");
  });
});

describe("on a server that can be disturbed", () => {
  let server: TestServer;
  beforeAll(async () => {
    server = await startServer({ vars: { KEY_CACHE_TTL: "1s" } });
  });
  afterAll(() => server.stop());

  test("what a socket acknowledged survives a kill, and the rest is sent again", async (context) => {
    const own = await server.createEnvironment();
    const run = await openRun(own);
    const seen = await watch(own, context);
    const writer = new ChunkWriter({ path: run.writePath, clientConfig: seen.clientConfig });
    const values = await untilOnSocket(seen, storing(writer));
    let isRestarted = false;
    const restarting = server.restart().then(() => (isRestarted = true));
    while (!isRestarted && values.length < 5000) {
      await writer.write(values.push(values.length) - 1);
      await new Promise(setImmediate);
    }
    await Promise.all([restarting, writer.flush()]);
    expect(await run.finishAndRead()).toEqual(values);
  });

  test("a socket is renewed while its key lives, and stops when it is revoked", async (context) => {
    const own = await server.createEnvironment();
    const run = await openRun(own);
    const seen = await watch(own, context);
    const store = storing(new ChunkWriter({ path: run.writePath, clientConfig: seen.clientConfig }));
    await expect.poll(() => store(0).then(() => seen.upgrades), { timeout: 10_000 }).toBeGreaterThan(1);
    await untilOnSocket(seen, store);
    await fetch(`${own.apiUrl}/admin/v1/environments/${own.environmentId}/keys/rotate`, {
      method: "POST",
      headers: { authorization: `Bearer ${own.adminToken}` },
      body: JSON.stringify({ grace: "0s" }),
    });
    await expect.poll(() => store(0).catch((error) => error.status), { timeout: 3000 }).toBe(401);
  });
});
