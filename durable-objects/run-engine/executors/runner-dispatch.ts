import type { RunStart } from "../../../shared/runner-protocol.ts";
import { refuseInheritors } from "../journal/inherit.ts";
import { cliResumer } from "../official-cli/dequeue.ts";
import { versionServes } from "../queues/builds.ts";
import { dispatch, type AvailableExecutor } from "../queues/dispatch.ts";
import { adoptVersion, beginAttempt, countedAttempts } from "../runs/attempts.ts";
import { replacedStreamsOf } from "../runs/streams.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { resume } from "../waits/blocking.ts";
import { wakeEndpoints } from "./endpoints.ts";
import { RUNNERS, type Runner, watchRunner } from "./records.ts";

export function sendStart(tx: Transaction, runner: Runner, run: EngineRun): void {
  const { state, revision: _revision, status: _status, updatedAt: _at, attempts, ...rest } = run;
  const start: RunStart = Object.assign(rest, {
    countedAttempts: countedAttempts(run),
    replacedStreams: replacedStreamsOf(tx, run),
  });
  if (state.hasWaits || state.hasSteps) {
    start.journal = { failedAttempt: state.failedAttempt ?? 0, wasWaiting: !attempts?.at(-2)?.error };
  }
  (tx.workFor(runner.id).start ??= []).push(start);
}

function executorOf(tx: Transaction, runner: Runner, refused: EngineRun[]): AvailableExecutor {
  return {
    id: runner.id,
    capacity: () => runner.concurrency,
    serves: (group) => group.executor === runner.id || versionServes(tx, runner.version, group),
    assign(run, group) {
      watchRunner(tx, runner);
      if (group.executor) return resume(tx, run);
      if (run.stepsFrom && !runner.keepsJournal) return void refused.push(run);
      adoptVersion(tx, run, runner.version);
      beginAttempt(tx, run, runner.keepsJournal);
      sendStart(tx, runner, run);
    },
  };
}

/** Ends every transaction that queued a run or freed a slot. The official CLI dequeues for itself. */
export function dispatchToRunners(tx: Transaction): void {
  let runners: AvailableExecutor[] = [];
  const refused: EngineRun[] = [];
  const open = dispatch(tx, () => {
    const available = tx
      .documents(RUNNERS)
      .all()
      .filter((runner) => runner.isConnected && runner.concurrency > 0);
    runners = available.map((runner) => executorOf(tx, runner, refused));
    return [...runners, cliResumer(tx)];
  });
  refuseInheritors(tx, refused, "a 0.1.0 runner");
  const unserved = open.filter((group) => !group.executor && !runners.some((runner) => runner.serves(group)));
  tx.commit.hasUnservedRuns = open.some((group) => !group.executor);
  if (unserved.length > 0)
    wakeEndpoints(tx, (version) => unserved.some((group) => versionServes(tx, version, group)));
}
