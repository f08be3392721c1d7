import { expect, test } from "vitest";
import { MINUTE, SECOND } from "../../../shared/durations.ts";
import { jsonPacket } from "../../../shared/packets.ts";
import { engineRig } from "../../../test/support/engine-rig.ts";
import { nodeSql } from "../../../test/support/node-sql.ts";

function withCli(task = {}, options = {}) {
  const rig = engineRig(nodeSql(), { type: "DEVELOPMENT", ...options });
  const version = rig.call.registerBuild({ contentHash: "hash", tasks: [{ id: "t", ...task }] });
  const dequeue = () => {
    const dequeued = rig.call.dequeueCliRun({ version, wasHeld: false });
    return dequeued && { runId: dequeued.run.id, snapshot: dequeued.snapshot };
  };
  const startNext = () => {
    const dequeued = dequeue();
    return { ...dequeued, snapshot: rig.call.startCliAttempt(dequeued).snapshot };
  };
  const executionStatus = (runId) => rig.call.readCliSnapshot({ runId }).latest.executionStatus;
  return { ...rig, dequeue, startNext, executionStatus };
}

test("runs beyond the CLI's limit stay queued until a silent attempt is cancelled", () => {
  const cli = withCli({}, { vars: { DEV_MAX_CONCURRENT_RUNS: "1" } });
  const [first, second] = [cli.trigger("t"), cli.trigger("t")];
  const attempt = cli.startNext();
  cli.advance(MINUTE);
  cli.call.acknowledgeCliSnapshot(attempt);
  cli.advance(5 * MINUTE - 1);
  expect(cli.dequeue()).toBeUndefined();
  cli.advance(1);
  expect([cli.run(first).status, cli.executionStatus(first)]).toEqual(["CANCELED", "FINISHED"]);
  expect(cli.dequeue().runId).toBe(second);
});

test("a run that is dequeued but never started returns to its queue, twelve times at most", () => {
  const { trigger, dequeue, advance, run } = withCli();
  const runId = trigger("t");
  let dequeues = 0;
  for (; dequeue(); dequeues++) advance(3 * MINUTE);
  expect([dequeues, run(runId).error.code]).toEqual([12, "TASK_RUN_DEQUEUED_MAX_RETRIES"]);
});

test("a process that is slow to start does not use up maxDuration, but one that never ends is stopped", () => {
  const { trigger, startNext, advance, run, call } = withCli({ maxDuration: 5 });
  const [slow, endless] = [trigger("t"), trigger("t")];
  const [attempt] = [startNext(), startNext()];
  advance(MINUTE);
  call.completeCliAttempt({ ...attempt, ok: true, output: jsonPacket(1) });
  advance(5 * SECOND);
  expect([run(slow).status, run(endless).status]).toEqual(["COMPLETED_SUCCESSFULLY", "TIMED_OUT"]);
});
