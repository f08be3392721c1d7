// What the conformance suite leaves to the server: access, limits, and the streams of runs and sessions.
import { stream } from "@durable-streams/client";
import { beforeAll, expect, test } from "vitest";
import { MAX_RECORD_BYTES } from "../../shared/limits.ts";
import { signPublicToken } from "../../shared/public-token.ts";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";
import { lines, openRun } from "./support.ts";

let env: TestEnvironment;

beforeAll(async () => {
  env = await createEnvironment();
});

const send = (method: string, name: string, body?: string, headers = {}) =>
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
