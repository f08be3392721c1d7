import { expect, test } from "vitest";
import { jsonPacket } from "../../../shared/packets.ts";
import { RUNNER_PROTOCOL } from "../../../shared/runner-protocol.ts";
import { engineRig } from "../../../test/support/engine-rig.ts";
import { nodeSql } from "../../../test/support/node-sql.ts";

/** A crawler, whose runs are keyed by the page that they visit. */
function crawler(hello = {}) {
  const rig = engineRig(nodeSql());
  const runner = rig.connect([{ id: "t" }], { hello });
  const visit = (page: string, parentRunId?: string) =>
    rig.trigger("t", page, { idempotencyKey: page, parentRunId, resumeParentOnCompletion: true });
  return { ...rig, runner, visit };
}

test("a run cannot wait for itself or for an ancestor that waits for it, and carries on", () => {
  const { visit, run, runner } = crawler();
  const first = visit("a");
  const third = visit("c", visit("b", first));
  expect(() => visit("c", third)).toThrow("A run cannot wait for itself");
  expect(() => visit("a", third)).toThrow(`The run cannot wait for ${first}, which is waiting for it`);
  expect(run(third).status).toBe("EXECUTING");
  runner.finish(runner.start[2]);
  expect(runner.resume).toHaveLength(1);
});

test("a cycle is found before the runner has said that the ancestor is waiting", () => {
  const { visit, run } = crawler({ protocol: RUNNER_PROTOCOL });
  const first = visit("a");
  const second = visit("b", first);
  expect(run(first).status).toBe("EXECUTING");
  expect(() => visit("a", second)).toThrow(/which is waiting for it/);
});

test("a cycle is found through a batch", () => {
  const { visit, call } = crawler();
  const batch = { id: "batch_1", runCount: 1, parentRunId: visit("a"), resumesParent: true };
  call.openBatch(batch);
  const items = [{ index: 0, request: { task: "t", payload: jsonPacket("b") } }];
  const [{ runId }] = call.addBatchItems({ batch, items });
  expect(() => visit("a", runId)).toThrow(/which is waiting for it/);
});

test("a run may wait for one that is waiting for something else", () => {
  const { visit, run } = crawler();
  const shared = visit("shared", visit("a"));
  visit("leaf", shared);
  const other = visit("b");
  expect(visit("shared", other)).toBe(shared);
  expect(run(other).status).toBe("WAITING_TO_RESUME");
});
