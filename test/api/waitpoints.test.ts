import { apiClientManager } from "@trigger.dev/core/v3";
import { wait } from "@trigger.dev/sdk";
import { describe, expect, test } from "vitest";
import * as ours from "../../sdk/client/tokens.ts";
import { activeRun } from "../../sdk/core/run-context.ts";
import { wait as ourWait, runs, task } from "../../sdk/index.ts";
import { MAX_INLINE_PACKET_BYTES, MAX_JSON_BODY_BYTES } from "../../shared/limits.ts";
import { waitOn } from "../support/runner.ts";
import { callingAs, firstWhere, inEnvironment } from "./support.ts";

const waiter = task({
  id: "waiter",
  run: async (id: string) => {
    const result = await ourWait.forToken(id);
    return result.ok ? result.output : result.error.name;
  },
});

describe.concurrent("waitpoint tokens", () => {
  test(
    "a waiting run resumes with the first completion, made with the token's own credential",
    inEnvironment(async (env) => {
      await env.serve(waiter);
      const [token, other] = [
        await wait.createToken({ timeout: "1h", tags: "approval" }),
        await ours.createToken(),
      ];
      const handle = await waiter.trigger(token.id);
      await firstWhere(runs.subscribeToRun(handle), (run) => run.status === "WAITING");

      await env.as(other.publicAccessToken, () =>
        expect(wait.completeToken(token, 0)).rejects.toMatchObject({ status: 403 }),
      );
      await env.as(token.publicAccessToken, () => wait.completeToken(token, { approved: true }));
      expect(await ours.completeToken(token, { approved: false })).toEqual({ success: true });
      expect((await runs.poll(handle)).output).toEqual({ approved: true });
      for (const sdk of [wait, ours]) {
        expect(await sdk.retrieveToken(token)).toMatchObject({
          status: "COMPLETED",
          url: token.url,
          tags: ["approval"],
          completedAt: expect.any(Date),
          output: { approved: true },
        });
      }
    }),
  );

  test(
    "a timeout reaches the run and the token as an error",
    inEnvironment(async (env) => {
      await env.serve(waiter);
      const token = await ours.createToken({ timeout: "1s" });
      expect((await runs.poll(await waiter.trigger(token.id))).output).toBe("WaitpointTimeoutError");
      for (const sdk of [wait, ours]) {
        expect(await sdk.retrieveToken(token)).toMatchObject({
          status: "TIMED_OUT",
          error: { name: "WaitpointTimeoutError" },
        });
      }
    }),
  );

  test(
    "a callback URL completes its own token and no other",
    inEnvironment(async () => {
      const [json, text, other] = await Promise.all([1, 2, 3].map(() => wait.createToken()));
      const call = async (url, body) => (await fetch(url, { method: "POST", body })).status;
      expect(await call(json.url.replace(json.id, other.id), "{}")).toBe(401);
      expect(await call(other.url, " ".repeat(MAX_JSON_BODY_BYTES + 1))).toBe(413);
      const large = "x".repeat(MAX_JSON_BODY_BYTES - 2);
      expect(large.length).toBeGreaterThan(MAX_INLINE_PACKET_BYTES);
      expect([await call(json.url, JSON.stringify(large)), await call(text.url, "not json")]).toEqual([
        200, 200,
      ]);
      for (const sdk of [wait, ours]) expect((await sdk.retrieveToken(json)).output === large).toBe(true);
      expect((await wait.retrieveToken(text)).output).toEqual({});
      expect((await wait.retrieveToken(other)).status).toBe("WAITING");
    }),
  );

  test(
    "tokens are cached by key, and listed by filter",
    inEnvironment(async () => {
      const keyed = await wait.createToken({ idempotencyKey: "a,b", tags: ["x"] });
      expect(await ours.createToken({ idempotencyKey: "a,b" })).toMatchObject({
        id: keyed.id,
        isCached: true,
      });
      const done = await wait.createToken({ tags: ["y"] });
      await wait.completeToken(done, null);
      for (const [filter, expected] of [
        [{ limit: 1 }, [done, keyed]],
        [{ status: "WAITING" }, [keyed]],
        [{ idempotencyKey: "a,b" }, [keyed]],
        [{ tags: ["y", "z"], period: "1h" }, [done]],
      ]) {
        for (const sdk of [wait, ours]) {
          const listed = await Array.fromAsync(sdk.listTokens(filter));
          expect(listed).toMatchObject(expected.map(({ id, url }) => ({ id, url })));
        }
      }
      await expect(wait.completeToken("waitpoint_missing", 1)).rejects.toMatchObject({ status: 404 });
    }),
  );

  test(
    "a wait until a date blocks the run until then",
    inEnvironment(async (env) => {
      const sleeper = task({
        id: "sleeper",
        run: async () => {
          const run = activeRun();
          const date = new Date(Date.now() + 500);
          const { waitUntil, waitpoint } = await callingAs(env, env.secretKey, () =>
            apiClientManager.clientOrThrow().waitForDuration(run.id, { date }),
          );
          await waitOn(run, { type: "duration", date }, waitpoint.id);
          return { isEchoed: +waitUntil === +date, isOver: Date.now() >= +date };
        },
      });
      await env.serve(sleeper);
      expect((await runs.poll(await sleeper.trigger())).output).toEqual({ isEchoed: true, isOver: true });
    }),
  );
});
