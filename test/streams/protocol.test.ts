// What the conformance suite leaves to the server: access, limits, and the streams of runs and sessions.
import { stream } from "@durable-streams/client";
import { beforeAll, expect, test } from "vitest";
import { MAX_RECORD_BYTES } from "../../shared/limits.ts";
import { signPublicToken } from "../../shared/public-token.ts";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";
import { lines, openRun, range } from "./support.ts";

let env: TestEnvironment;

beforeAll(async () => {
  env = await createEnvironment();
});

const send = (method: string, name: string, body?: BodyInit, headers = {}) =>
  env.fetch(`/v1/stream/${name}`, {
    method,
    body,
    headers: { "content-type": "application/json", ...headers },
  });
const offsetOf = (response: Response) => response.headers.get("stream-next-offset");

async function bearer(...scopes: string[]) {
  return {
    authorization: `Bearer ${await signPublicToken(env.secretKey, { sub: env.environmentId, scopes })}`,
  };
}

/** A reader's messages and control events, once its response has ended. */
async function eventsOf(response: Response) {
  const events = Array.from((await response.text()).matchAll(/^data:(.*)$/gm), ([, data]) =>
    JSON.parse(data),
  );
  return { messages: events.filter(Array.isArray).flat(), last: events.at(-1) };
}

test("a scope covers a name or a prefix, and a fork needs its source's", async () => {
  await send("PUT", "secret", "1");
  const token = await bearer("write:streams:chat/1/*", "read:streams:chat/1/a");
  const answers = [
    await send("PUT", "chat/1/a", "1", token),
    await send("GET", "chat/1/a", undefined, token),
    await send("GET", "chat/1/ab", undefined, token),
    await send("PUT", "chat/10", "1", token),
    await send("PUT", "chat/1/b", undefined, { ...token, "stream-forked-from": "/v1/stream/secret" }),
    await send("PUT", "chat/1/b", undefined, { ...token, "stream-forked-from": "/v1/stream/chat/1/a" }),
    await send("PUT", "chat/1/*", "1", token),
  ];
  expect(answers.map(({ status }) => status)).toEqual([201, 200, 403, 403, 403, 201, 400]);
  expect(answers[1].headers.get("content-security-policy")).toContain("sandbox");
});

test("JSON keeps its digits and strings, and an append with a message too large stores nothing", async () => {
  await send("PUT", "exact", ' [ 12345678901234567890 ,\r\n{"a, ]": "\\" ,\\\\"}, [1, 2] ] ');
  expect((await send("POST", "exact", JSON.stringify([1, "x".repeat(MAX_RECORD_BYTES)]))).status).toBe(413);
  expect(await (await send("GET", "exact")).text()).toBe('[12345678901234567890,{"a, ]":"\\" ,\\\\"},[1,2]]');
});

test("text larger than a read arrives whole in every mode, and in a fork", async () => {
  const text = " é€\n  x".repeat(350_000);
  const plain = { "content-type": "text/plain", "stream-closed": "true" };
  await send("PUT", "large", text, plain);
  await send("PUT", "large-fork", undefined, { ...plain, "stream-forked-from": "/v1/stream/large" });
  for (const live of ["long-poll", "sse"] as const) {
    const url = `${env.apiUrl}/v1/stream/large-fork`;
    let read = "";
    for await (const part of (
      await stream({ url, live, headers: await bearer("read:streams") })
    ).textStream())
      read += part;
    expect([live, read.length, read === text]).toEqual([live, text.length, true]);
  }
});

const TEXT = { "content-type": "text/plain" };
const CLOSING = { ...TEXT, "stream-closed": "true" };
const forkOf = (name: string) => ({ "stream-forked-from": `/v1/stream/${name}` });
const bytesOf = async (name: string) => [...new Uint8Array(await (await send("GET", name)).arrayBuffer())];
const textOfEvents = async (response: Response) =>
  Array.from((await response.text()).matchAll(/^event: data\ndata:(.*)$/gm), ([, data]) => data).join("");

test.for([1, 2, 3, 5])(
  "text written %i bytes at a time is whole from every offset, in every mode",
  async (size) => {
    const [name, text] = [`split-${size}`, "aé€🌊\ufeff🌊z"];
    const bytes = Buffer.from(text);
    await send("PUT", name, undefined, TEXT);
    const live = await send("GET", `${name}?offset=-1&live=sse`);
    const places: [offset: string | null, before: string][] = [];
    for (let at = 0; at < bytes.length; at += size) {
      const offset = offsetOf(await send("POST", name, bytes.subarray(at, at + size), TEXT));
      const read = await send("GET", name);
      expect(offsetOf(read)).toBe(offset);
      places.push([offset, Buffer.from(await read.arrayBuffer()).toString()]);
    }
    await send("POST", name, undefined, CLOSING);
    expect(await textOfEvents(live)).toBe(text);
    for (const [offset, before] of places) {
      expect(before + (await textOfEvents(await send("GET", `${name}?offset=${offset}&live=sse`)))).toBe(
        text,
      );
      expect(before + Buffer.from(await bytesOf(`${name}?offset=${offset}`)).toString()).toBe(text);
    }
  },
);

test("an unfinished character is finished in a fork, kept by a close, and not looked for in other charsets", async () => {
  const start = offsetOf(await send("PUT", "half", undefined, TEXT));
  await send("POST", "half", Uint8Array.of(0xc3, 0xa9, 0xe2, 0x82), TEXT);
  await send("PUT", "half-tail", Uint8Array.of(0xac), { ...CLOSING, ...forkOf("half") });
  const inside = { "stream-fork-offset": start, "stream-fork-sub-offset": "1" };
  await send("PUT", "half-inside", undefined, { ...TEXT, ...forkOf("half"), ...inside });
  expect(await bytesOf("half-inside")).toEqual([]);
  await send("POST", "half-inside", Uint8Array.of(0xa8), CLOSING);
  await send("POST", "half", undefined, CLOSING);
  await send("PUT", "latin", Uint8Array.of(0xe9), { "content-type": "text/plain; charset=iso-8859-1" });

  expect(await textOfEvents(await send("GET", "half-tail?offset=-1&live=sse"))).toBe("é€");
  expect(await textOfEvents(await send("GET", "half-inside?offset=-1&live=sse"))).toBe("è");
  expect(await bytesOf("half")).toEqual([0xc3, 0xa9, 0xe2, 0x82]);
  expect(await bytesOf("latin")).toEqual([0xe9]);
  const refused = await send("GET", "latin?offset=-1&live=sse");
  expect([refused.status, await refused.text()]).toEqual([400, expect.stringContaining("charset")]);
});

test("no spelling of a name takes a token outside its scope", async () => {
  await send("PUT", "b", '"private"');
  await send("PUT", "caf%C3%A9", '"private"');
  const token = await bearer("read:streams:a/*", "write:streams:a/*", "read:streams:cafe\u0301");
  // A name under the prefix is some other stream, which does not exist.
  const cases: [name: string, read: number, fork: number][] = [
    ["b", 403, 403],
    ["a/../b", 403, 404],
    ["a/%2E%2E/b", 403, 404],
    ["a%2F..%2Fb", 404, 404],
    ["a%252F..%252Fb", 403, 403],
    ["a%EF%BC%8Fb", 403, 403],
    ["A/b", 403, 403],
    ["*", 400, 400],
    ["a/%2A", 400, 400],
    ["a/%00", 400, 400],
    ["caf%C3%A9", 403, 403],
    ["cafe%CC%81", 404, 404],
  ];
  for (const [name, ...expected] of cases) {
    const read = await send("GET", name, undefined, token);
    const fork = await send("PUT", "a/fork", undefined, { ...token, ...forkOf(name) });
    expect([name, read.status, fork.status]).toEqual([name, ...expected]);
  }
  for (const query of ["", "?filter[prefix]=a/", "?filter[prefix]=b"])
    expect((await env.fetch(`/api/v1/streams${query}`, { headers: token })).status).toBe(403);
});

test("another environment's key cannot read, fork, change or list a stream", async () => {
  const other = { authorization: `Bearer ${env.environments.prod.secretKey}` };
  const listed = async (headers = {}) =>
    (await (await env.fetch("/api/v1/streams?filter[prefix]=ours", { headers })).json()).data;
  await send("PUT", "ours", "1");
  await expect.poll(listed, { timeout: 20_000 }).toHaveLength(1);
  for (const name of ["ours", `..%2F..%2F${env.environmentId}%2Fstreams%2Fours`]) {
    const answers = [
      await send("GET", name, undefined, other),
      await send("POST", name, "2", other),
      await send("DELETE", name, undefined, other),
      await send("PUT", "theirs", undefined, { ...other, ...forkOf(name) }),
    ];
    expect(answers.map(({ status }) => status)).toEqual([404, 404, 404, 404]);
  }
  expect(await listed(other)).toEqual([]);
  expect(await (await send("GET", "ours")).json()).toEqual([1]);
});

test.for(["PUT", "POST", "GET", "DELETE"])("%s counts against the environment's rate", async (method) => {
  const limited = await createEnvironment({ limits: { requestRate: 1 } });
  const answers = await Promise.all(range(30).map(() => limited.fetch("/v1/stream/busy", { method })));
  const refused = answers.find(({ status }) => status === 429);
  expect(await refused?.json()).toMatchObject({ code: "rate_limited" });
  expect(refused?.headers.get("retry-after")).toBe("1");
  expect(refused?.headers.get("access-control-allow-origin")).toBe("*");
});

test("a reader of a deleted stream is never given the next of that name", async () => {
  const offset = offsetOf(await send("PUT", "again", "1"));
  const reader = await send("GET", `again?offset=${offset}&live=sse`);
  await send("DELETE", "again");
  await send("PUT", "again", "[2,3]");
  expect((await eventsOf(reader)).messages).toEqual([]);
  expect((await send("GET", `again?offset=${offset}`)).status).toBe(410);
});

test("a stream cannot be forked from itself", async () => {
  expect((await send("PUT", "own", undefined, { "stream-forked-from": "/v1/stream/own" })).status).toBe(404);
  expect((await send("PUT", "own")).status).toBe(201);
});

test("a run's stream hides what was withdrawn, and refuses only the readers who had read it", async () => {
  const run = await openRun(env);
  const headers = { "x-tideway-attempt": `${run.id}:1` };
  const write = (scope: string, values: unknown[]) =>
    env.fetch(run.writePath, {
      method: "POST",
      headers: { ...headers, "x-tideway-scopes": JSON.stringify([[0, scope]]) },
      body: lines(values),
    });
  const token = await bearer(`read:runs:${run.id}`);
  const path = `/v1/runs/${run.id}/streams/${run.writePath.split("/").at(-1)}`;
  const read = (query: string) => env.fetch(`${path}?${query}`, { headers: token });

  const early = await read("offset=-1&live=sse");
  await write("kept", ["A"]);
  const before = offsetOf(await read("offset=-1"));
  await write("failed", ["B"]);
  const after = offsetOf(await read("offset=-1"));
  await env.fetch(`${run.writePath}/edit`, { json: { type: "withdraw", scopes: ["failed"] }, headers });
  expect((await eventsOf(early)).last.streamClosed).toBeUndefined();
  const late = await read("offset=-1&live=sse");
  await write("retried", ["C"]);
  await run.finish();

  expect(await eventsOf(late)).toMatchObject({ messages: ["A", "C"], last: { streamClosed: true } });
  expect(await (await read(`offset=${before}`)).json()).toEqual(["C"]);
  expect((await read(`offset=${after}`)).status).toBe(410);
});

test("a session's stream can be followed from before it is written, without its control records", async () => {
  const session = {
    type: "chat",
    externalId: "talk",
    taskIdentifier: "task",
    triggerConfig: { basePayload: {} },
  };
  await env.fetch("/api/v1/sessions", { json: session });
  const poll = env.fetch("/v1/sessions/talk/out?offset=-1&live=long-poll");
  const records = [{ body: '{"data":{"n":1},"id":"a"}' }, { body: "", headers: [["kind", "control"]] }];
  expect((await env.fetch("/realtime/v1/sessions/talk/out/records", { json: { records } })).status).toBe(200);
  expect(await (await poll).json()).toEqual([{ n: 1 }]);
});
