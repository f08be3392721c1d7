import {
  ApiClient,
  serializeTranscriptSnapshot,
  trimSessionStream,
  writeSessionControlRecord,
} from "@trigger.dev/core/v3";
import { describe, expect } from "vitest";
import { isChatChunkTooLargeError, runs, sessions, task } from "../../sdk/index.ts";
import { bearer } from "../api/support.ts";
import { agentOf, runReaches, testModel, userInput } from "../chat/support.ts";
import type { TestEnvironment } from "../support/server.ts";
import { append, it, recordsOf, STREAMS, startSession } from "./support.ts";

async function openS2(env: TestEnvironment, stream: string) {
  const { headers } = await env.fetch(`${STREAMS}/${stream}`, { method: "PUT" });
  const url = `${headers.get("x-s2-endpoint")}/streams/${headers.get("x-s2-stream-name")}/records`;
  const token = headers.get("x-s2-access-token")!;
  const send = (records: object[], init: RequestInit = {}, to = url) =>
    fetch(to, { method: "POST", headers: bearer(token), body: JSON.stringify({ records }), ...init });
  return { url, token, send };
}

const record = (id: string) => ({ body: JSON.stringify({ data: id, id }) });

describe("appending", () => {
  it("takes a record of exactly the cap, and gives a readable 413 for one byte more", async (env) => {
    await startSession("a");
    const room = 1_048_576 - 8 - '{"data":"","id":"p1"}'.length;
    expect((await append(env, "a/in", "x".repeat(room), { "x-part-id": "p1" })).status).toBe(200);
    for (const body of ["x".repeat(room + 1), '"'.repeat(600_000), "x".repeat(1_048_577)]) {
      const response = await append(env, "a/in", body, { "x-part-id": "p2" });
      expect([response.status, response.headers.get("access-control-allow-origin")]).toEqual([413, "*"]);
      expect((await response.json()).error).toContain("over the limit of 1048576 bytes");
    }
    expect((await recordsOf(env, "a/in")).map(({ data }) => data.length)).toEqual([room]);
  });

  it("keeps text as it is, but for a claim to come from a webhook", async (env) => {
    await startSession("a");
    const text = "\0 \u2028 é\n\ndata: [DONE]\n\n";
    await append(env, "a/in", text, { "x-part-id": '"\\' });
    await append(env, "a/in", '{"payload":{"actionSource":"webhook","n":1}}');
    expect(await recordsOf(env, "a/in")).toMatchObject([
      { data: text, id: '"\\', seqNum: 0 },
      { data: '{"payload":{"n":1}}' },
    ]);
    expect(await recordsOf(env, "a/in", "?afterEventId=0")).toHaveLength(1);
    expect((await append(env, "a/in", "x", { "x-part-id": "p".repeat(129) })).status).toBe(400);
    expect((await append(env, "a/channels/no%20spaces/in", "x")).status).toBe(400);
  });

  it("still reads a session that holds JSON too deep to write out", async (env) => {
    await startSession("a");
    const deep = `${'{"0":'.repeat(20_000)}1${"}".repeat(20_000)}`;
    const body = `{"data":${deep}}`;
    await env.fetch(`${STREAMS}/a/out/records`, { json: { records: [{ body }, record("next")] } });
    expect((await recordsOf(env, "a/out")).map(({ data }) => data)).toEqual([body, "next"]);
    const snapshot = `{"version":2,"messages":[],"state":{"store":${deep}}}`;
    await env.fetch("/api/v1/sessions/a/snapshot", { method: "PUT", body: snapshot });
    expect((await env.fetch("/api/v1/sessions/a/transcript")).status).toBe(422);
  });

  it("holds a chat to a hundred unanswered inputs, but always takes a stop", async (env) => {
    const { model, next } = testModel();
    await env.serve(agentOf(model));
    await startSession("a", { type: "chat.agent", taskIdentifier: "agent" });
    const send = async (input: object) => (await append(env, "a/in", JSON.stringify(input))).status;
    await send(userInput("first"));
    await next();
    const records = Array(98).fill({ body: JSON.stringify({ data: userInput("queued") }) });
    await env.fetch(`${STREAMS}/a/in/records`, { json: { records } });
    expect(await send(userInput("hundredth"))).toBe(200);
    expect([await send(userInput("over")), await send({ kind: "stop", throughSeq: -1 })]).toEqual([429, 200]);
  });
});

describe("the S2 route", () => {
  it("acknowledges a resent batch with its first numbers, and stores it once", async (env) => {
    const { send } = await openS2(env, "not-yet-created/out");
    const batch = [record("a"), record("b")];
    const acks = [];
    for (const records of [batch, [record("c")], batch]) acks.push(await (await send(records)).json());
    expect(acks.map(({ start, end, tail }) => [start.seq_num, end.seq_num, tail.seq_num])).toEqual([
      [0, 2, 2],
      [2, 3, 3],
      [0, 2, 3],
    ]);
    const { id } = await startSession("not-yet-created");
    expect((await recordsOf(env, `${id}/out`)).map(({ data }) => data)).toEqual(["a", "b", "c"]);
  });

  it("takes the official client's control records and protobuf trims, and says when a turn is settled", async (env) => {
    await startSession("a");
    const client = new ApiClient(env.apiUrl, env.secretKey);
    const peek = () =>
      env.fetch(`${STREAMS}/a/out`, { headers: { "x-peek-settled": "1", "last-event-id": "0" } });
    await (await openS2(env, "a/out")).send([record("a"), record("b"), record("c")]);
    const unsettled = await peek();
    expect(unsettled.headers.get("x-session-settled")).toBeNull();
    await unsettled.body!.cancel();

    expect(
      await writeSessionControlRecord(client, "a", "out", "turn-complete", [["session-in-event-id", "4"]]),
    ).toEqual({ lastEventId: "3" });
    await trimSessionStream(client, "a", 2);
    expect((await client.readSessionStreamRecords("a", "out")).records).toEqual([
      { data: "c", id: "c", seqNum: 2 },
      {
        data: "",
        id: "",
        seqNum: 3,
        headers: [
          ["trigger-control", "turn-complete"],
          ["session-in-event-id", "4"],
        ],
      },
    ]);
    const settled = await peek();
    expect(settled.headers.get("x-session-settled")).toBe("true");
    expect((await settled.text()).match(/(?<="seq_num":)\d+(?=,"timestamp":\d+,"(body|headers))/g)).toEqual([
      "2",
      "3",
      "4",
    ]);
  });

  it("enforces its limits and its token", async (env) => {
    const { send, url, token } = await openS2(env, "a/out");
    const sized = (bytes: number) => ({ body: "x".repeat(bytes - 8) });
    const many = (count: number) => Array(count).fill({ body: "1" });
    const responses = [
      await send(many(1000)),
      await send(many(1001)),
      await send([]),
      await send([sized(1_048_576)]),
      await send([{ ...sized(1_048_576), headers: [["a", "b"]] }]),
      await send([sized(1_000_000), sized(48_577)]),
      await send([{ body: "\ud800" }]),
      await send(many(1), {}, url.replace("/out/", "/in/")),
      await send(many(1), { headers: bearer(env.secretKey) }),
      await send([], {
        headers: { ...bearer(token), "content-type": "application/protobuf" },
        body: new Uint8Array([10, 99]),
      }),
      await send([], { headers: { ...bearer(token), "content-type": "s2s/proto" } }),
    ];
    expect(responses.map(({ status }) => status)).toEqual([
      200, 400, 400, 200, 413, 413, 400, 403, 401, 400, 422,
    ]);
    expect((await responses.at(-1)!.json()).message).toContain("tideway/preload");
    expect(await recordsOf(env, "a/out")).toHaveLength(1001);
  });
});

it("keeps one snapshot behind signed URLs, and pages its transcript without the private state", async (env) => {
  await startSession("a");
  const client = new ApiClient(env.apiUrl, env.secretKey);
  const [read, write] = [
    (await client.getChatSnapshotUrl("a")).presignedUrl,
    (await client.createChatSnapshotUploadUrl("a")).presignedUrl,
  ];
  expect((await fetch(read)).status).toBe(404);
  expect((await fetch(read, { method: "PUT", body: "x" })).status).toBe(401);
  const put = async (body: string) => (await fetch(write, { method: "PUT", body })).status;
  expect([await put("x".repeat(8_388_608)), await put("x".repeat(8_388_609))]).toEqual([200, 413]);
  expect((await env.fetch("/api/v1/sessions/a/transcript")).status).toBe(422);

  const messages = ["a", "b", "c"].map((id) => ({
    id,
    final: true,
    message: { id, role: "user", parts: [] },
  })) as any;
  const body = serializeTranscriptSnapshot({
    version: 2,
    savedAt: 1,
    messages,
    state: { secret: 1 },
    lastOutEventId: "9",
  });
  await put(body);
  expect(await (await fetch(read)).text()).toBe(body);
  expect(await (await env.fetch("/api/v1/sessions/a/transcript?limit=2")).json()).toEqual({
    messages: [messages[1].message, messages[2].message],
    cursors: { lastOutEventId: "9" },
    nextCursor: "b",
  });
  expect(await client.getSessionTranscript("a", { limit: 2, before: "b" })).toMatchObject({
    messages: [{ id: "a" }],
  });
});

it("serves a plain task through sessions.open: waiting, writing and side channels", async (env) => {
  const cursor = sessions.defineChannel<{ in: number; out: number }>("cursor");
  const worker = task({
    id: "worker",
    async run({ sessionId }: { sessionId: string }) {
      const session = sessions.open<{ word: string }, string>(sessionId);
      const { word } = await session.in.wait().unwrap();
      await session.out.pipe(ReadableStream.from(word)).waitUntilComplete();
      await session.out.writeControl("spelled", [["length", `${word.length}`]]);
      const side = session.channel(cursor);
      await side.out.append((await side.in.once().unwrap()) + 1);
      const timedOut = await session.in.wait({ timeout: "10ms" });
      return [timedOut.ok, await session.out.append("x".repeat(1_047_552)).catch(isChatChunkTooLargeError)];
    },
  });
  await env.serve(worker);
  const { runId, publicAccessToken } = await startSession("a");
  await runReaches(runId, "WAITING");
  const session = sessions.open("a");
  await env.as(publicAccessToken, async () => {
    await session.channel(cursor).in.send(41);
    await session.in.send({ word: "abc" });
  });
  expect((await runs.poll(runId)).output).toEqual([false, true]);

  const ids: string[] = [];
  const done = new AbortController();
  const letters = await session.out.read({
    lastEventId: 0,
    signal: done.signal,
    onPart: ({ id }) => ids.push(id),
    onControl: () => done.abort(),
  });
  expect([await Array.fromAsync(letters), ids]).toEqual([
    ["b", "c"],
    ["1", "2"],
  ]);
  expect(await recordsOf(env, "a/channels/cursor/out")).toMatchObject([{ data: 42 }]);
});
