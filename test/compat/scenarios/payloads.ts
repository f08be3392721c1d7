import * as official from "@trigger.dev/sdk";
import { describe, test } from "vitest";
import * as tideway from "../../../sdk/index.ts";
import { execute, lastUpdateOf, outputOf, trigger } from "../client.ts";

/** Over the 128 KiB from which a packet travels through object storage. */
const LARGE_TEXT = "tide 🌊 ".repeat(30_000);

/** Both SDKs trigger, and both executors run, so every value crosses between the two in each direction. */
export function payloadScenarios(): void {
  describe.for([
    { name: "the official SDK", sdk: official as unknown as typeof tideway },
    { name: "Tideway's SDK", sdk: tideway },
  ])("payloads from $name", ({ sdk }) => {
    async function roundTrip(task: string, payload: unknown): Promise<unknown> {
      const { id } = await sdk.tasks.trigger(task, payload);
      const last = await lastUpdateOf(sdk.runs.subscribeToRun(id));
      if (!last?.isSuccess) throw new Error(`The run ended ${last?.status}: ${last?.error?.message}`);
      return last.output;
    }

    test("Dates, Maps, Sets and BigInts keep their types", async ({ expect }) => {
      const sent = {
        at: new Date(5000),
        sizes: new Map([["a", 1n]]),
        labels: new Set(["x"]),
        big: 2n ** 70n,
      };
      expect(await roundTrip("rich", sent)).toStrictEqual({
        at: new Date(6000),
        sizes: new Map([["a", 2n]]),
        labels: new Set(["x", "added"]),
        big: 2n ** 71n,
      });
    });

    test.for([
      { kind: "text", value: 'plain "text"\n\0' },
      { kind: "a number", value: 0 },
      { kind: "null", value: null },
      { kind: "nothing", value: undefined },
    ])("$kind comes back as it went", async ({ value }, { expect }) => {
      expect(await roundTrip("echo", value)).toStrictEqual(value);
    });

    test("a large value keeps its types through a child and a batch", async ({ expect }) => {
      const sent = { at: new Date(1), text: LARGE_TEXT };
      expect(await roundTrip("echo-through-children", sent)).toStrictEqual(sent);
    });
  });

  describe("payloads", () => {
    test("retrieve gives a large text payload and output", async ({ expect }) => {
      expect(await execute("echo", LARGE_TEXT)).toMatchObject({ payload: LARGE_TEXT, output: LARGE_TEXT });
    });

    test("a replay runs with the same payload", async ({ expect }) => {
      const { id } = await official.runs.replay(await trigger("shout", "again"));
      expect(await outputOf(id)).toBe("AGAIN");
    });
  });
}
