import fc from "fast-check";
import { expect, test } from "vitest";
import { engineRig } from "../../../test/support/engine-rig.ts";
import { nodeSql } from "../../../test/support/node-sql.ts";

const STEPS = ["store", "note", "note again", "answer", "exit", "crash"] as const;

/** Plays the steps of appends and of runs in any order, as separate requests would. */
function play(steps: [(typeof STEPS)[number], number][]): void {
  const sql = nodeSql();
  const { call, connect } = engineRig(sql);
  const runner = connect([{ id: "agent" }]);
  const ref = "chat";
  call.createSession({
    type: "chat.agent",
    externalId: ref,
    taskIdentifier: "agent",
    triggerConfig: { basePayload: {} },
  });
  const unnoted: number[] = [];
  const acknowledged: number[] = [];
  let [stored, answered, endsSinceAnswer] = [0, 0, 0];

  for (const [step, pick] of steps) {
    const [run] = runner.start;
    const wasOwed = acknowledged.some((seq) => seq >= answered);
    if (step === "store") unnoted.push(stored++);
    if (step === "note" && unnoted.length > 0) {
      acknowledged.push(...unnoted.splice(pick % unnoted.length, 1));
      call.noteSessionInput({ ref, seq: acknowledged.at(-1), kind: "message" });
    }
    if (step === "note again" && acknowledged.length > 0) {
      call.noteSessionInput({ ref, seq: acknowledged[pick % acknowledged.length], kind: "message" });
    }
    if (step === "answer" && run && answered < stored) {
      call.noteSessionTurn({ ref, seq: answered * 10, inputSeq: answered++ });
      endsSinceAnswer = 0;
    }
    if ((step === "exit" || step === "crash") && run) {
      endsSinceAnswer += Number(wasOwed);
      const error = { type: "STRING_ERROR", raw: "crash" };
      runner.finish(runner.start.shift(), step === "exit" ? undefined : { ok: false, error });
    }

    const isOwed = acknowledged.some((seq) => seq >= answered);
    const live = runner.start.map(({ id }) => id);
    if (live.length > 0) expect(live).toEqual([call.getSession({ ref }).currentRunId]);
    if (live[0] !== undefined && live[0] !== run?.id)
      expect(isOwed, "a run was started for nothing").toBe(true);
    if (isOwed && live.length === 0) {
      expect(endsSinceAnswer, "a message was left with no run").toBeGreaterThan(3);
      expect(sql.all("SELECT kind FROM jobs")).toEqual([{ kind: "session-abandon-turn" }]);
    }
  }
}

test("an acknowledged message always has exactly one run, and no run starts without one", () => {
  const steps = fc.array(fc.tuple(fc.constantFrom(...STEPS), fc.nat(9)), { minLength: 20, maxLength: 60 });
  fc.assert(fc.property(steps, play), { seed: 21, numRuns: 100 });
});
