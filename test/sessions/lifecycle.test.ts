import * as official from "@trigger.dev/sdk";
import fc from "fast-check";
import { describe, expect } from "vitest";
import { auth, runs, sessions, task } from "../../sdk/index.ts";
import { bearer } from "../api/support.ts";
import { CHAT_ID, inputArrives } from "../chat/support.ts";
import { append, it, recordsOf, runStatuses, STREAMS, sessionBody, startSession } from "./support.ts";

const worker = task({ id: "worker", run: (payload: unknown) => payload });

describe("managing sessions", () => {
  it("creates, reads, updates and closes one through the official client", async () => {
    const triggerConfig = {
      basePayload: { hello: 1 },
      tags: ["for-runs"],
      maxAttempts: 2,
      idleTimeoutInSeconds: 9,
    };
    const created = await official.sessions.start(
      sessionBody("a", { triggerConfig, tags: ["x"], metadata: { text: "\0\ud800" } }),
    );
    expect(created).toMatchObject({
      externalId: "a",
      isCached: false,
      currentRunId: created.runId,
      closedAt: null,
    });
    expect(await runs.retrieve(created.runId)).toMatchObject({
      tags: ["for-runs"],
      payload: { hello: 1, idleTimeoutInSeconds: 9, sessionId: created.id },
    });
    expect(await official.sessions.retrieve(created.id)).toEqual(await official.sessions.retrieve("a"));
    expect((await official.sessions.list()).data[0].metadata).toEqual({ text: "\0\ud800" });

    expect(await official.sessions.update("a", { tags: ["y"], metadata: null })).toMatchObject({
      tags: ["y"],
      metadata: null,
    });
    await expect(official.sessions.update("a", { externalId: "b" })).rejects.toMatchObject({ status: 422 });
    const closed = await official.sessions.close("a", { reason: "first" });
    expect(await official.sessions.close("a", { reason: "second" })).toEqual(closed);
    await expect(startSession("a")).rejects.toMatchObject({ status: 409, code: "session_closed" });
    await expect(sessions.retrieve("missing")).rejects.toMatchObject({ status: 404 });
  });

  it("makes one session and one run of creates that race or are retried", async (env) => {
    const created = await Promise.all(Array.from({ length: 10 }, () => startSession("a")));
    expect(new Set(created.map(({ id, runId }) => id + runId)).size).toBe(1);
    expect(created.filter(({ isCached }) => !isCached)).toHaveLength(1);
    await expect(startSession("a", { taskIdentifier: "other" })).rejects.toMatchObject({ status: 409 });

    const retried = {
      json: sessionBody(undefined),
      headers: { "x-trigger-request-idempotency-key": "same" },
    };
    for (const _ of [1, 2]) expect((await env.fetch("/api/v1/sessions", retried)).status).toBe(201);
    expect(await runStatuses()).toHaveLength(2);
  });

  it("lists by filter and by page", async () => {
    await startSession("old", { tags: ["red"], type: "one" });
    await startSession("closed", { tags: ["blue"], taskIdentifier: "other" });
    await startSession("expired", { expiresAt: new Date(Date.now() - 1) });
    await sessions.close("closed");
    const found = async (options: object) =>
      (await official.sessions.list(options)).data.map(({ externalId }) => externalId);
    expect(await found({ period: "1h" })).toEqual(["expired", "closed", "old"]);
    expect(await found({ tag: ["red", "blue"] })).toEqual(["closed", "old"]);
    expect(await found({ status: ["ACTIVE", "EXPIRED"] })).toEqual(["expired", "old"]);
    expect(await found({ type: "one" })).toEqual(["old"]);
    expect(await found({ taskIdentifier: "other", externalId: "closed" })).toEqual(["closed"]);
    expect(await found({ to: 1000 })).toEqual([]);
    const paged = await Array.fromAsync(sessions.list({ limit: 1 }));
    expect(paged.map(({ externalId, createdAt }) => [externalId, createdAt instanceof Date])).toEqual(
      ["expired", "closed", "old"].map((id) => [id, true]),
    );
  });

  it("refuses appends to a missing, closed or expired session", async (env) => {
    await startSession("closed");
    await sessions.close("closed", { reason: "bye" });
    await startSession("expired", { expiresAt: new Date(Date.now() - 1) });
    expect((await append(env, "missing/in", "x")).status).toBe(404);
    expect((await append(env, "expired/in", "x")).status).toBe(400);
    const refusal = await append(env, "closed/in", "x");
    expect([refusal.status, await refusal.json()]).toMatchObject([
      409,
      { ok: false, code: "session_closed", closedReason: "bye" },
    ]);
    expect(await recordsOf(env, "expired/in")).toEqual([]);
  });

  for (const when of ["before", "after"]) {
    it(`tells readers of a close, when the run ends ${when} it`, async (env) => {
      const { runId } = await startSession(CHAT_ID);
      if (when === "before") await runs.cancel(runId);
      const seen = Promise.withResolvers();
      const chunks = await sessions.open(CHAT_ID).out.read({ onControl: seen.resolve });
      await sessions.close(CHAT_ID, { reason: "bye" });
      if (when === "after") await inputArrives(env, 0).then(() => runs.cancel(runId));
      expect(await seen.promise).toMatchObject({
        subtype: "session-closed",
        headers: [{}, ["session-closed-reason", "bye"]],
      });
      await chunks.cancel();
      expect((await env.fetch(`${STREAMS}/${CHAT_ID}/out`, { method: "PUT" })).status).toBe(400);
    });
  }

  it("lets a run answer what was sent before the close, and takes no output once it has ended", async (env) => {
    const { runId } = await startSession("a");
    const session = sessions.open<string>("a");
    await session.in.send("last words");
    await sessions.close("a");
    await env.serve(
      task({ id: "worker", run: async () => session.out.append(await session.in.once().unwrap()) }),
    );
    expect((await runs.poll(runId)).status).toBe("COMPLETED");
    expect((await recordsOf(env, "a/out"))[0].data).toBe("last words");
    await expect(session.out.append("late")).rejects.toMatchObject({ code: "session_closed" });
  });

  it("takes a configuration of exactly the limit", async (env) => {
    const room = 262_144 - JSON.stringify([{ basePayload: { text: "" } }, null]).length;
    const create = (length: number) =>
      env.fetch("/api/v1/sessions", {
        json: sessionBody(`s${length}`, { triggerConfig: { basePayload: { text: "x".repeat(length) } } }),
      });
    expect([(await create(room)).status, (await create(room + 1)).status]).toEqual([201, 413]);
    expect(await runStatuses()).toHaveLength(1);
  });

  it("answers any bad body with a 4xx", async (env) => {
    const refused = ["session_x", "a:out", "a:channels:b", "..", "\0", "\ud800", " ", "x".repeat(257)].map(
      (id) => sessionBody(id),
    );
    for (const json of [...refused, sessionBody("a", { expiresAt: "never" })])
      expect((await env.fetch("/api/v1/sessions", { json })).status).toBe(400);
    const regional = sessionBody("a", { triggerConfig: { basePayload: {}, region: "eu" } });
    expect(await (await env.fetch("/api/v1/sessions", { json: regional })).json()).toMatchObject({
      code: "unsupported",
    });

    const field = fc.constantFrom(
      "type",
      "externalId",
      "taskIdentifier",
      "triggerConfig",
      "tags",
      "metadata",
      "expiresAt",
    );
    const samples = fc.sample(fc.tuple(field, fc.jsonValue({ stringUnit: "binary" })), {
      seed: 3,
      numRuns: 60,
    });
    for (const [name, value] of samples) {
      expect(
        (await env.fetch("/api/v1/sessions", { json: sessionBody(undefined, { [name]: value }) })).status,
      ).toBeLessThan(500);
    }
    const listed = await Array.fromAsync(sessions.list());
    expect(listed).toHaveLength((await runStatuses()).length);
  });
});

describe("a session's runs", () => {
  it("get one successor however many appends arrive together, and none for a repeat", async (env) => {
    const basePayload = { keep: 1, message: "first", trigger: "submit-message" };
    const { id, runId } = await startSession("a", { triggerConfig: { basePayload } });
    await runs.cancel(runId);
    const appendAll = () =>
      Promise.all(
        Array.from({ length: 20 }, async (_, index) =>
          (await append(env, "a/in", `${index}`, { "x-part-id": `p${index}` })).json(),
        ),
      );
    const first = await appendAll();
    expect(new Set(first.map(({ seq }) => seq)).size).toBe(20);
    expect(await runStatuses()).toHaveLength(2);

    await env.serve(worker);
    const successor = await runs.poll((await sessions.retrieve("a")).currentRunId);
    expect(successor.output).toEqual({ keep: 1, continuation: true, previousRunId: runId, sessionId: id });
    expect(await appendAll()).toEqual(first);
    await append(env, "a/channels/side/in", "x");
    expect(await recordsOf(env, "a/in")).toHaveLength(20);
    expect(await runStatuses()).toHaveLength(2);
  });

  it("are swapped once by end-and-continue", async (env) => {
    const { runId } = await startSession("a");
    const swap = async () =>
      (
        await env.fetch("/api/v1/sessions/a/end-and-continue", {
          json: { callingRunId: runId, reason: "upgrade" },
        })
      ).json();
    const results = await Promise.all([swap(), swap()]);
    expect(results.filter(({ swapped }) => swapped)).toHaveLength(1);
    expect(results.map(({ runId }) => runId)).toEqual(
      Array(2).fill((await sessions.retrieve("a")).currentRunId),
    );
    expect(await runStatuses()).toHaveLength(2);
  });
});

it("lets a token do only what its scopes say, under either name of the session", async (env) => {
  const { id, publicAccessToken } = await startSession("a");
  await startSession("b");
  const token = (scopes: any) => auth.createPublicToken({ scopes });
  const status = async (credential: string, method: string, path: string) =>
    (
      await env.fetch(path, {
        method,
        headers: bearer(credential),
        ...(method !== "GET" && { body: JSON.stringify(sessionBody("a")) }),
      })
    ).status;
  const [byId, outputOnly, channelOnly, taskOnly, creator, admin] = await Promise.all(
    [
      { read: { sessions: id } },
      { read: { sessions: "a:out" } },
      { write: { sessions: "a:channels:side" } },
      { write: { tasks: "worker" } },
      { write: { tasks: "worker", sessions: true } },
      { admin: { sessions: "b" } },
    ].map(token),
  );
  const cases: [string, string, string, number][] = [
    [publicAccessToken, "GET", `${STREAMS}/${id}/out/records`, 200],
    [publicAccessToken, "POST", `${STREAMS}/${id}/in/append`, 200],
    [publicAccessToken, "POST", `${STREAMS}/a/channels/side/in/append`, 200],
    [publicAccessToken, "GET", "/api/v1/sessions/a/transcript", 200],
    [publicAccessToken, "GET", `${STREAMS}/b/out`, 403],
    [publicAccessToken, "GET", `${STREAMS}/session_none/out`, 403],
    [publicAccessToken, "POST", `${STREAMS}/a/out/append`, 403],
    [publicAccessToken, "POST", `${STREAMS}/a/in/records`, 403],
    [publicAccessToken, "PUT", `${STREAMS}/a/out`, 403],
    [publicAccessToken, "GET", "/api/v1/sessions", 403],
    [publicAccessToken, "POST", "/api/v1/sessions", 403],
    [publicAccessToken, "PATCH", "/api/v1/sessions/a", 403],
    [publicAccessToken, "POST", "/api/v1/sessions/a/close", 403],
    [publicAccessToken, "POST", "/api/v1/sessions/a/end-and-continue", 403],
    [publicAccessToken, "GET", "/api/v1/sessions/a/snapshot-url", 403],
    [publicAccessToken, "GET", "/api/v1/sessions/a/snapshot", 403],
    [byId, "GET", `${STREAMS}/a/in/records`, 200],
    [byId, "POST", `${STREAMS}/a/in/append`, 403],
    [outputOnly, "GET", `${STREAMS}/a/out/records`, 200],
    [outputOnly, "GET", `${STREAMS}/a/in/records`, 403],
    [outputOnly, "GET", "/api/v1/sessions/a/transcript", 403],
    [channelOnly, "POST", `${STREAMS}/a/channels/side/in/append`, 200],
    [channelOnly, "POST", `${STREAMS}/a/in/append`, 403],
    [taskOnly, "POST", "/api/v1/sessions", 403],
    [creator, "POST", "/api/v1/sessions", 200],
    [admin, "POST", "/api/v1/sessions/b/close", 200],
    [env.environments.prod.secretKey, "GET", `/api/v1/sessions/${id}`, 404],
    [env.environments.prod.secretKey, "POST", `${STREAMS}/a/in/append`, 404],
  ];
  const actual = await Promise.all(
    cases.map(async ([credential, method, path]) => [method, path, await status(credential, method, path)]),
  );
  expect(actual).toEqual(cases.map((one) => one.slice(1)));
});
