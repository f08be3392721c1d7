import { TriggerTaskResponse } from "@trigger.dev/core/v3";
import { idempotencyKeys, runs, tasks } from "@trigger.dev/sdk";
import { describe, expect, test, vi } from "vitest";
import { runs as ourRuns, task } from "../../sdk/index.ts";
import { MAX_INLINE_PACKET_BYTES, MAX_TAG_LENGTH, MAX_TRIGGER_BODY_BYTES } from "../../shared/limits.ts";
import { inEnvironment } from "./support.ts";

const echo = task({ id: "echo", run: async (payload) => payload });
const TRIGGER = "/api/v1/tasks/echo/trigger";

describe.concurrent("triggering", () => {
  test(
    "a run executes, and is retrieved with its options",
    inEnvironment(async ({ serve }) => {
      await serve(echo);
      const options = { tags: ["a", " ", "a", "b"], metadata: { step: 1 }, ttl: "1h" };
      const handle = await tasks.trigger("echo", { at: new Date(0) }, options);
      const run = await runs.poll(handle, { pollIntervalMs: 50 });
      expect(run).toMatchObject({
        status: "COMPLETED",
        isSuccess: true,
        isCompleted: true,
        taskIdentifier: "echo",
        tags: ["a", "b"],
        metadata: { step: 1 },
        ttl: "1h",
        attemptCount: 1,
        triggerFunction: "trigger",
        output: { at: "1970-01-01T00:00:00.000Z" },
      });
      expect((await ourRuns.retrieve(handle.id)).output).toEqual({ at: new Date(0) });
    }),
  );

  test(
    "an unknown task waits for a version that has it",
    inEnvironment(async ({ serve }) => {
      const handle = await tasks.trigger("echo", "hello");
      expect(await runs.retrieve(handle)).toMatchObject({
        status: "PENDING_VERSION",
        isQueued: true,
        payload: "hello",
      });
      await serve(echo);
      expect((await ourRuns.poll(handle.id)).output).toBe("hello");
    }),
  );

  test(
    "a retried request makes one run",
    inEnvironment(async (env) => {
      const send = async (key) => {
        const headers = { "x-trigger-request-idempotency-key": key };
        return TriggerTaskResponse.parse(
          await (await env.fetch(TRIGGER, { json: { payload: 1 }, headers })).json(),
        );
      };
      const [first, again, other] = await Promise.all([send("one"), send("one"), send("two")]);
      expect(again).toEqual({ id: first.id, isCached: false });
      expect(other.id).not.toBe(first.id);
    }),
  );

  test(
    "an idempotency key holds for its task until it is reset",
    inEnvironment(async () => {
      const idempotencyKey = await idempotencyKeys.create("order-7", { scope: "global" });
      const first = await tasks.trigger("echo", 1, { idempotencyKey });
      expect(await tasks.trigger("echo", 2, { idempotencyKey })).toMatchObject({
        id: first.id,
        isCached: true,
      });
      expect((await tasks.trigger("other", 2, { idempotencyKey })).id).not.toBe(first.id);
      expect((await runs.retrieve(first)).idempotencyKey).toBe("order-7");

      expect(await idempotencyKeys.reset("echo", idempotencyKey)).toEqual({ id: first.id });
      expect((await tasks.trigger("echo", 3, { idempotencyKey })).id).not.toBe(first.id);
    }),
  );

  test(
    "a retried reset or reschedule is applied once",
    inEnvironment(async (env) => {
      const headers = { "x-trigger-request-idempotency-key": "retried" };
      const send = async (path, json) => (await env.fetch(`/api/v1/${path}`, { json, headers })).json();
      const options = { idempotencyKey: "k", delay: "1h" };
      const trigger = async () => (await (await env.fetch(TRIGGER, { json: { options } })).json()).id;
      const reset = () => send("idempotencyKeys/k/reset", { taskIdentifier: "echo" });
      const first = await trigger();
      await reset();
      const second = await trigger();
      expect([await reset(), await trigger()]).toEqual([{ id: first }, second]);

      for (const _ of [1, 2]) {
        expect((await send(`runs/${first}/reschedule`, { delay: "0s" })).status).toBe("PENDING_VERSION");
      }
    }),
  );

  test(
    "the idempotency headers win over the body, and the key lapses with its TTL",
    inEnvironment(async (env) => {
      const send = async (bodyKey) => {
        const headers = { "idempotency-key": "header", "idempotency-key-ttl": "2s" };
        const options = { idempotencyKey: bodyKey, idempotencyKeyTTL: "1d" };
        return (await (await env.fetch(TRIGGER, { json: { options }, headers })).json()).id;
      };
      const [first, second] = await Promise.all([send("a"), send("b")]);
      expect(second).toBe(first);
      await vi.waitUntil(async () => (await send("a")) !== first, { timeout: 30_000, interval: 250 });
    }),
  );

  test(
    "a delayed run starts when rescheduled, and only then refuses another",
    inEnvironment(async ({ serve }) => {
      await serve(echo);
      const { id } = await tasks.trigger("echo", 1, { delay: "1h" });
      const later = new Date(Date.now() + 7_200_000);
      expect(await runs.reschedule(id, { delay: later })).toMatchObject({
        status: "DELAYED",
        delayedUntil: later,
      });
      await ourRuns.reschedule(id, { delay: "1s" });
      expect((await ourRuns.poll(id)).status).toBe("COMPLETED");
      await expect(runs.reschedule(id, { delay: "1h" })).rejects.toMatchObject({ status: 400 });
    }),
  );

  test(
    "a run that nothing starts expires",
    inEnvironment(async () => {
      const { id } = await tasks.trigger("echo", 1, { ttl: 1 });
      await ourRuns.poll(id);
      expect(await runs.retrieve(id)).toMatchObject({
        status: "EXPIRED",
        isFailed: true,
        expiredAt: expect.any(Date),
      });
    }),
  );

  test(
    "a debounce keeps the first payload, or with trailing the last",
    inEnvironment(async () => {
      for (const [mode, kept] of [
        ["leading", 1],
        ["trailing", 2],
      ] as const) {
        const debounce = { key: mode, delay: "1h", mode };
        const first = await tasks.trigger("echo", 1, { debounce });
        expect((await tasks.trigger("echo", 2, { debounce })).id).toBe(first.id);
        expect((await runs.retrieve(first)).payload).toBe(kept);
      }
    }),
  );

  test(
    "a replay is a new run with the same payload and tags, unless they are changed",
    inEnvironment(async ({ serve }) => {
      await serve(echo);
      const original = await tasks.trigger("echo", { n: 1 }, { tags: ["t"], idempotencyKey: "once" });
      const same = await runs.replay(original.id);
      expect(same.id).not.toBe(original.id);
      expect(await ourRuns.poll(same.id)).toMatchObject({ output: { n: 1 }, tags: ["t"] });
      for (const sdk of [runs, ourRuns]) {
        const changed = await sdk.replay(original.id, {
          payload: { n: 2n },
          tags: ["u"],
          metadata: { why: "fix" },
        });
        expect(await ourRuns.poll(changed.id)).toMatchObject({
          output: { n: 2n },
          tags: ["u"],
          metadata: { why: "fix" },
        });
      }
    }),
  );
});

describe.concurrent("what a trigger may hold", () => {
  test(
    "awkward strings are stored whole",
    inEnvironment(async (env) => {
      const payload = JSON.parse('{"__proto__":{"x":1},"nul":"a\\u0000b","half":"\\ud800"}');
      const id = "a/b c?d%2F#'\"😀";
      const options = { metadata: payload, tags: ['"{a\\,b}"', "NULL"] };
      const response = await env.fetch(`/api/v1/tasks/${encodeURIComponent(id)}/trigger`, {
        json: { payload, options },
      });
      const run = await (await env.fetch(`/api/v3/runs/${(await response.json()).id}`)).json();
      expect(run).toMatchObject({ taskIdentifier: id, tags: options.tags });
      const [listed] = (await (await env.fetch("/api/v1/runs")).json()).data;
      for (const value of [run.payload, run.metadata, listed.metadata]) {
        expect(JSON.stringify(value)).toBe(JSON.stringify(payload));
      }
    }),
  );

  test(
    "bad options are refused by name, and make no run",
    inEnvironment(async (env) => {
      const tags = (count) => Array.from({ length: count }, (_, index) => `t${index}`);
      for (const [options, status, cause] of [
        [{ tags: tags(11) }, 422, /10 tags/],
        [{ tags: ["x".repeat(MAX_TAG_LENGTH + 1)] }, 400, /tags/],
        [{ tags: ["a\0"] }, 400, /NUL/],
        [{ concurrencyKey: "\ud800" }, 400, /concurrencyKey/],
        [{ delay: "soon" }, 400, /delay/],
        [{ metadata: { big: "x".repeat(262_144) } }, 413, /metadata/],
        [{ lockToVersion: "1" }, 422, /Version/],
        [{ debounce: { key: "k", delay: "5s", maxDelay: "5s" } }, 422, /maxDelay/],
        [{ parentRunId: "run_none" }, 422, /parent/],
        [{ region: "mars" }, 422, /region/],
      ]) {
        const response = await env.fetch(TRIGGER, { json: { options } });
        expect([response.status, (await response.json()).error]).toEqual([
          status,
          expect.stringMatching(cause),
        ]);
        expect(response.headers.get("access-control-allow-origin")).toBe("*");
      }
      expect((await runs.list()).data).toEqual([]);
      const fullest = [...tags(9), "x".repeat(MAX_TAG_LENGTH)];
      expect((await env.fetch(TRIGGER, { json: { options: { tags: fullest } } })).status).toBe(200);
    }),
  );

  test(
    "the body may be as large as its limit and no larger",
    inEnvironment(async (env) => {
      const payload = "x".repeat(MAX_TRIGGER_BODY_BYTES - '{"payload":""}'.length);
      const { id } = await (await env.fetch(TRIGGER, { json: { payload } })).json();
      expect((await runs.retrieve(id)).payload === payload).toBe(true);
      expect((await env.fetch(TRIGGER, { json: { payload: `${payload}x` } })).status).toBe(413);
    }),
  );

  test(
    "a payload that is not what its type says is shown as text",
    inEnvironment(async (env) => {
      for (const payload of ["{broken", `{"json":${"[".repeat(20_000)}${"]".repeat(20_000)}}`]) {
        const options = { payloadType: "application/super+json" };
        const { id } = await (await env.fetch(TRIGGER, { json: { payload, options } })).json();
        expect((await runs.retrieve(id)).payload).toBe(payload);
      }
    }),
  );
});

describe.concurrent("large packets", () => {
  const large = { text: "é".repeat(MAX_INLINE_PACKET_BYTES), at: new Date(5) };

  test(
    "a payload and an output keep their types through storage, for the run's token too",
    inEnvironment(async (env) => {
      await env.serve(echo);
      const handle = await tasks.trigger("echo", large);
      await env.as(handle.publicAccessToken, async () => {
        for (const sdk of [runs, ourRuns]) {
          const updates = await Array.fromAsync(sdk.subscribeToRun(handle.id));
          expect(updates.at(-1)).toMatchObject({ payload: large, output: large });
          expect(await sdk.retrieve(handle.id)).toMatchObject({
            payload: large,
            output: large,
            outputPresignedUrl: expect.any(String),
          });
        }
      });
    }),
  );

  test(
    "a signed URL serves one object, one way, as inert content",
    inEnvironment(async (env) => {
      const upload = await (await env.fetch("/api/v2/packets/a%2Fb.html", { method: "PUT" })).json();
      await fetch(upload.presignedUrl, {
        method: "PUT",
        body: "<script>",
        headers: { "content-type": "text/html" },
      });
      const { presignedUrl } = await (await env.fetch(`/api/v1/packets/${upload.storagePath}`)).json();
      const download = await fetch(presignedUrl);
      expect([download.headers.get("content-type"), await download.text()]).toEqual([
        "text/html",
        "<script>",
      ]);
      expect(download.headers.get("content-security-policy")).toContain("sandbox");

      expect((await fetch(presignedUrl, { method: "PUT", body: "x" })).status).toBe(401);
      expect((await fetch(upload.presignedUrl)).status).toBe(401);
      const stranger = { authorization: `Bearer ${env.environments.prod.secretKey}` };
      const theirs = await (
        await env.fetch(`/api/v1/packets/${upload.storagePath}`, { headers: stranger })
      ).json();
      expect((await fetch(theirs.presignedUrl)).status).toBe(404);
    }),
  );
});
