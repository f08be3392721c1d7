import { expect, test } from "vitest";
import { HeldCalls } from "./held-calls.ts";

test("a held call is asked about changes, and not about reads", async () => {
  const calls = new HeldCalls();
  const held = calls.until((commit) => commit.revision ?? "a read", 60_000);
  calls.notify({ runs: [] });
  calls.notify({ runs: [], revision: 7 });
  expect(await held).toBe(7);
});
