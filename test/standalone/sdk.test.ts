import { expect, onTestFinished, test } from "vitest";
import { auth, streams, task } from "../../sdk/index.ts";
import { inEnvironment } from "../api/support.ts";
import { collect, range } from "../streams/support.ts";
import { startProxy } from "../support/proxy.ts";

test(
  "appends and pipes keep their order and shape, and close waits for them",
  inEnvironment(async () => {
    const feed = streams.open("feeds/ü ?#%");
    expect(await feed.status()).toBe("missing");
    const appended = [[1, [2]], [], null, "a\r\nb", { n: 1 }];
    await Promise.all(appended.map(feed.append));
    expect(await feed.status()).toBe("open");
    const reading = collect(await feed.read());
    const { stream } = feed.pipe(ReadableStream.from(range(500)));
    await feed.close();
    await feed.close();
    expect(await reading).toEqual([...appended, ...range(500)]);
    expect(await collect(stream)).toEqual(range(500));
    expect(await feed.status()).toBe("closed");
    await expect(feed.append("late")).rejects.toMatchObject({ status: 409 });

    await feed.delete();
    await expect(collect(await feed.read())).rejects.toMatchObject({ status: 404 });
    await feed.close();
    expect(await collect(await feed.read())).toEqual([]);
  }),
);

test(
  "a read starts at either end or at an offset, and can wait for creation or time out",
  inEnvironment(async () => {
    const feed = streams.open<number>("feed");
    const early = await feed.read({ waitForCreation: true, from: "latest" });
    await feed.append(1);
    let offset: string | undefined;
    expect(await collect(await feed.read({ live: false, onOffset: (next) => (offset = next) }))).toEqual([1]);
    expect(await collect(await feed.read({ timeoutInSeconds: 1 }))).toEqual([1]);
    const latest = await feed.read({ from: "latest" });
    await feed.append(2);
    await feed.close();
    expect(await Promise.all([early, latest, await feed.read({ offset })].map(collect))).toEqual([
      [1, 2],
      [2],
      [2],
    ]);
  }),
);

test(
  "text and bytes from another client arrive unchanged, live",
  inEnvironment(async (env) => {
    const bytes = Buffer.from("a\r\né\r");
    for (const type of ["text/plain", "application/octet-stream"]) {
      const send = (method: string, body: BodyInit, headers = {}) =>
        env.fetch(`/v1/stream/${type}`, { method, body, headers: { "content-type": type, ...headers } });
      await send("PUT", bytes);
      const reading = collect(await streams.open<string | Uint8Array>(type).read());
      await send("POST", bytes, { "stream-closed": "true" });
      const chunks = await reading;
      expect(typeof chunks[0]).toBe(type === "text/plain" ? "string" : "object");
      expect(Buffer.concat(chunks.map((chunk) => Buffer.from(chunk)))).toEqual(Buffer.concat([bytes, bytes]));
    }
  }),
);

test.each(["", "a//b", "a/../b", "a/"])("the name %j is refused", (name) => {
  expect(() => streams.open(name)).toThrow("No part of a stream's name");
});

test(
  "a writer whose stream is deleted fails, and does not make it again",
  inEnvironment(async () => {
    const feed = streams.open("feed");
    await feed.append(1);
    await streams.open("feed").delete();
    await expect(feed.append(2)).rejects.toMatchObject({ status: 404 });
    expect(await feed.status()).toBe("missing");
  }),
);

test(
  "a public token reaches only its name or prefix",
  inEnvironment(async ({ as }) => {
    const token = await auth.createPublicToken({
      scopes: { read: { streams: "a/*" }, write: { streams: ["a/1"] } },
    });
    await as(token, async () => {
      await streams.open("a/1").append("mine");
      expect(await collect(await streams.open("a/1").read({ live: false }))).toEqual(["mine"]);
      await expect(streams.open("a/2").append("other")).rejects.toMatchObject({ status: 403 });
      await expect(collect(await streams.open("b").read())).rejects.toMatchObject({ status: 403 });
    });
  }),
);

test(
  "nothing is lost or repeated when requests, acknowledgements and reads are cut",
  inEnvironment(async (env) => {
    const [writes, reads] = await Promise.all([
      startProxy(env.apiUrl, {
        resetAfter: (n) => (n % 2 ? { toServer: 4000 } : { toClient: 20 + 700 * (n % 3) }),
      }),
      startProxy(env.apiUrl, { resetAfter: (n) => ({ toClient: 1500 + 700 * n }) }),
    ]);
    onTestFinished(() => writes.close());
    onTestFinished(() => reads.close());
    const through = ({ url }: { url: string }) =>
      streams.open("feed", {
        requestOptions: { clientConfig: { baseURL: url }, retry: { minTimeoutInMs: 1 } },
      });
    const feed = through(writes);
    await feed.create();
    const reading = collect(await through(reads).read());
    for (const group of range(30)) await Promise.all(range(10).map((n) => feed.append(group * 10 + n)));
    await feed.close();
    expect(await reading).toEqual(range(300));
    expect(writes.resets).toBeGreaterThan(3);
    expect(reads.resets).toBeGreaterThan(0);
  }),
);

test(
  "the list is newest first, filters by prefix, pages, and drops what is deleted or has expired",
  inEnvironment(async (env) => {
    const list = async (query = "") => (await env.fetch(`/api/v1/streams?${query}`)).json();
    const names = async (query = "") => (await list(query)).data.map(({ name }) => name);
    const listed = () => expect.poll(names, { timeout: 20_000 });
    for (const name of ["a_1", "ab", "c"]) await streams.open(name).create();
    await listed().toEqual(["c", "ab", "a_1"]);
    expect(await names("filter[prefix]=a_")).toEqual(["a_1"]);
    expect(await names(`page[after]=${(await list("page[size]=1")).pagination.next}`)).toEqual(["ab", "a_1"]);
    await streams.open("brief", { ttlSeconds: 2 }).create();
    await listed().toContain("brief");
    await streams.open("ab").delete();
    await streams.open("a_1").delete();
    await streams.open("a_1").create();
    await listed().toEqual(["a_1", "c"]);
  }),
);

test(
  "a task's unawaited pipe of several pages is stored whole, and a chunk over the cap is refused",
  inEnvironment(async ({ serve }) => {
    const chunks = range(7).map((n) => `${n}`.repeat(700_000));
    const feed = streams.open<string>("feed");
    const writer = task({
      id: "writer",
      run() {
        feed.pipe(ReadableStream.from(chunks));
        void feed.close();
      },
    });
    await expect(feed.append("x".repeat(1024 * 1024))).rejects.toMatchObject({ status: 413 });
    await serve(writer);
    await writer.trigger();
    expect((await collect(await feed.read({ waitForCreation: true }))).join()).toBe(chunks.join());
  }),
);
