import type { RunStart } from "../../../shared/runner-protocol.ts";
import { findTask } from "../queues/builds.ts";
import { dispatch, type Executor } from "../queues/dispatch.ts";
import { adoptVersion, beginAttempt, countedAttempts } from "../runs/attempts.ts";
import { OFFICIAL_CLI } from "../runs/holding.ts";
import type { Track } from "../store/lanes.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { resume } from "../waits/blocking.ts";
import { wakeEndpoints } from "./endpoints.ts";
import { RUNNERS, type Runner, watchRunner } from "./records.ts";

export function versionServes(tx: Transaction, version: string, track: Track): boolean {
  return !track.executor && (track.version ?? version) === version && !!findTask(tx, track.task, version);
}

export function sendStart(tx: Transaction, runner: Runner, run: EngineRun): void {
  const {
    state: _state,
    revision: _revision,
    status: _status,
    updatedAt: _at,
    attempts: _attempts,
    ...rest
  } = run;
  const start: RunStart = Object.assign(rest, { countedAttempts: countedAttempts(run) });
  (tx.workFor(runner.id).start ??= []).push(start);
}

function executorOf(tx: Transaction, runner: Runner): Executor {
  return {
    id: runner.id,
    capacity: () => runner.concurrency,
    serves: (track) => track.executor === runner.id || versionServes(tx, runner.version, track),
    assign(run, track) {
      watchRunner(tx, runner);
      if (track.executor) return resume(tx, run);
      adoptVersion(tx, run, runner.version);
      beginAttempt(tx, run);
      sendStart(tx, runner, run);
    },
  };
}

/** Ends every transaction that queued a run or freed a slot. The official CLI dequeues for itself. */
export function dispatchToRunners(tx: Transaction): void {
  const cliResumer: Executor = {
    id: OFFICIAL_CLI,
    capacity: () => Infinity,
    serves: (track) => track.executor === OFFICIAL_CLI,
    assign: (run) => resume(tx, run),
  };
  let runners: Executor[] = [];
  const open = dispatch(tx, () => {
    const available = tx
      .documents(RUNNERS)
      .all()
      .filter((runner) => runner.isConnected && runner.concurrency > 0);
    runners = available.map((runner) => executorOf(tx, runner));
    return [...runners, cliResumer];
  });
  const unserved = open.filter((track) => !track.executor && !runners.some((runner) => runner.serves(track)));
  tx.commit.hasUnservedRuns = open.some((track) => !track.executor);
  if (unserved.length > 0)
    wakeEndpoints(tx, (version) => unserved.some((track) => versionServes(tx, version, track)));
}
