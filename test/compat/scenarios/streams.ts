import { runs, streams } from "@trigger.dev/sdk";
import { describe, test } from "vitest";
import { chunksOf, isFirstRelease, outputOf, trigger, unsubscribe } from "../client.ts";
import type { ProbeServer } from "../probe-server.ts";

export function streamScenarios(probe: ProbeServer): void {
  describe("streams", () => {
    test("pipe sends every chunk whole and in order, and keeps a copy", async ({ expect }) => {
      const awkward = ["", "two\nlines", "data: x\r\n\r\n", "\0", "\ud800", "🌊"];
      const words = [...awkward, ...Array.from({ length: 500 }, (_, index) => `word ${index}`)];
      const runId = await trigger("streams-pipe", words);
      expect(await outputOf(runId)).toEqual(words);
      expect(await chunksOf(runId, "tokens")).toEqual(words.map((token) => ({ token })));
    });

    test("the default stream, append, writer and metadata.stream", async ({ expect }) => {
      const runId = await trigger("streams-writers");
      await outputOf(runId);
      const expected = {
        default: ["to", "default"],
        appended: ["plain text"],
        tokens: [{ token: "appended" }],
        written: [1, 2, 3],
        legacy: ["old", "api"],
        unawaited: [true, null, [1]],
      };
      for (const [key, chunks] of Object.entries(expected)) {
        expect(await chunksOf(runId, key), key).toEqual(chunks);
      }
    });

    test("withStreams delivers chunks while the task is still running", async ({ expect }) => {
      const runId = await trigger("streams-live");
      const subscription = runs.subscribeToRun(runId);
      const chunks: string[] = [];
      for await (const part of subscription.withStreams<{ live: string }>()) {
        if (part.type !== "live") continue;
        if (chunks.push(part.chunk) === 2) break;
        probe.openGate(runId);
      }
      unsubscribe(subscription);
      expect(chunks).toEqual(["before", "after"]);
    });

    test("a child writes to its parent's stream, and a task reads one", async ({ expect }) => {
      const runId = await trigger("streams-parent");
      expect(await outputOf(runId)).toEqual(["b", "c"]);
      expect(await chunksOf(runId, "family")).toEqual(["parent", "root", "by id"]);
    });
  });

  if (isFirstRelease) return;
  describe("input streams", () => {
    const answers = streams.input<{ answer: string }>({ id: "answers" });

    test("wait takes a value sent before it, then suspends for the next", async ({ expect }) => {
      const runId = await trigger("input-wait");
      await answers.send(runId, { answer: "early" });
      probe.openGate(runId);
      await probe.notes(runId, 1);
      await answers.send(runId, { answer: "late" });
      expect(await outputOf(runId)).toEqual({
        early: { ok: true, output: { answer: "early" } },
        late: { answer: "late" },
      });
      await expect(answers.send(runId, { answer: "too late" })).rejects.toMatchObject({
        status: 400,
      });
    });

    test("wait and once time out, and peek finds nothing", async ({ expect }) => {
      const output = await outputOf(await trigger("input-timeouts"));
      expect(output).toEqual({ waited: false, listened: false, peeked: "nothing" });
    });

    test("a retry with the same idempotency key gets the same answer", async ({ expect }) => {
      const runId = await trigger("input-idempotent");
      await answers.send(runId, { answer: "only once" });
      expect(await outputOf(runId)).toBe("only once");
    });

    test("once takes a buffered value, and on hears the rest", async ({ expect }) => {
      const runId = await trigger("input-listen");
      await answers.send(runId, { answer: "buffered" });
      probe.openGate(runId);
      await probe.notes(runId, 1);
      for (const answer of ["one", "two", "stop"]) await answers.send(runId, { answer });
      expect(await outputOf(runId)).toEqual({
        first: { answer: "buffered" },
        heard: ["one", "two", "stop"],
      });
    });
  });
}
