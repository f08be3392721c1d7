import { expect, test } from "vitest";
import { MAX_EFFECTS_UNDER_WAY, MAX_FLUSH_WAITERS, MAX_HELD_CALLS } from "../../shared/limits.ts";
import { HeldCalls } from "./held-calls.ts";

test("with every long poll taken, workerd still has timers for the outbox and the effects", async () => {
  const calls = new HeldCalls();
  const held = Array.from({ length: MAX_HELD_CALLS }, () => calls.until(() => true, 60_000));
  const others = Array.from(
    { length: MAX_FLUSH_WAITERS + 2 * MAX_EFFECTS_UNDER_WAY },
    () => new Promise((resolve) => setTimeout(resolve, 1)),
  );
  calls.notify({ runs: [], revision: 1 });
  await expect(Promise.all([...held, ...others])).resolves.toContain(true);
});
