import { DurableStream, IdempotentProducer, stream } from "@durable-streams/client";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { streams } from "../../sdk/index.ts";
import { sleep } from "../../shared/backoff.ts";
import { collect, range } from "../streams/support.ts";
import { startProxy } from "../support/proxy.ts";
import { startServer, type TestEnvironment, type TestServer } from "../support/server.ts";

let server: TestServer;
let env: TestEnvironment;
beforeAll(async () => {
  server = await startServer();
  env = await server.createEnvironment();
});
afterAll(() => server?.stop());

const open = (name: string) =>
  streams.open<number>(name, {
    requestOptions: { clientConfig: { baseURL: env.apiUrl, accessToken: env.secretKey } },
  });

/** The published producer sends each batch once, and leaves repeating a request to its `fetch`. */
const persistentFetch: typeof fetch = async (url, init) => {
  for (;;) {
    init?.signal?.throwIfAborted();
    try {
      const response = await fetch(url, init);
      const body = await response.arrayBuffer();
      if (response.status < 500) return new Response(body.byteLength > 0 ? body : null, response);
    } catch {
      // Cut, or the server is down.
    }
    await sleep(25);
  }
};

test("the published client and our SDK lose and repeat nothing through cuts and a killed server", async () => {
  const [writes, reads] = await Promise.all([
    startProxy(env.apiUrl, {
      resetAfter: (n) => (n % 2 ? { toServer: 3000 } : { toClient: 20 + 700 * (n % 3) }),
    }),
    startProxy(env.apiUrl, { resetAfter: (n) => ({ toClient: 2000 + 900 * n }) }),
  ]);
  const over = new AbortController();
  onTestFinished(async () => {
    over.abort();
    await Promise.all([writes.close(), reads.close()]);
  });
  const shared = { headers: { authorization: `Bearer ${env.secretKey}` }, signal: over.signal };
  const url = `${writes.url}/v1/stream/feed`;
  const handle = await DurableStream.create({
    ...shared,
    url,
    contentType: "application/json",
    fetch: persistentFetch,
  });
  const errors: Error[] = [];
  const producer = new IdempotentProducer(handle, "writer", {
    ...shared,
    fetch: persistentFetch,
    onError: (error) => errors.push(error),
  });

  /** A session fails when a body is cut, so a reader opens another from the offset of its last batch. */
  async function follow(live: "sse" | "long-poll", seen: number[]) {
    for (let offset = "-1", isClosed = false; !isClosed && !over.signal.aborted; await sleep(25)) {
      try {
        const backoffOptions = { initialDelay: 25, maxDelay: 200, multiplier: 2 };
        const session = await stream<number>({
          ...shared,
          url: `${reads.url}/v1/stream/feed`,
          offset,
          live,
          json: true,
          backoffOptions,
        });
        const ended = Promise.withResolvers<void>();
        const stop = session.subscribeJson((batch) => {
          seen.push(...batch.items);
          ({ offset, streamClosed: isClosed } = batch);
          if (isClosed) ended.resolve();
        });
        await Promise.race([ended.promise, session.closed])
          .finally(() => sleep(25))
          .finally(stop);
      } catch {
        // Cut.
      }
    }
    return seen;
  }
  const [bySse, byPolls]: [number[], number[]] = [[], []];
  const readers = [follow("sse", bySse), follow("long-poll", byPolls), collect(await open("feed").read())];
  const ours = open("ours");

  for (const group of range(30)) {
    const values = range(10).map((n) => group * 10 + n);
    for (const value of values) producer.append(JSON.stringify(value));
    const stored = Promise.all([producer.flush(), ...values.map(ours.append)]);
    if (group === 15) await server.restart();
    await stored;
    if (group % 5 !== 4) continue;
    const shortest = () => Math.min(bySse.length, byPolls.length);
    await expect.poll(shortest, { timeout: 30_000 }).toBeGreaterThanOrEqual(group * 10 + 10);
    reads.resetAll();
  }
  await Promise.all([producer.close(), ours.close()]);

  expect(errors).toEqual([]);
  for (const seen of await Promise.all(readers)) expect(seen).toEqual(range(300));
  expect(await collect(await ours.read())).toEqual(range(300));
  expect(writes.resets).toBeGreaterThan(5);
  expect(reads.resets).toBeGreaterThan(5);
});

test("streams are created, written and deleted while Postgres is down, and the list catches up", async () => {
  const names = async () =>
    (await (await env.fetch("/api/v1/streams?filter[prefix]=pg/")).json()).data?.map(({ name }) => name);
  await open("pg/before").create();
  await expect.poll(names, { timeout: 20_000 }).toEqual(["pg/before"]);
  await server.stopPostgres();
  await open("pg/during").append(1);
  await open("pg/before").delete();
  await open("pg/before").append(1);
  await open("pg/before").delete();
  expect(await collect(await open("pg/during").read({ live: false }))).toEqual([1]);
  await server.startPostgres();
  await expect.poll(names, { timeout: 30_000 }).toEqual(["pg/during"]);
});
