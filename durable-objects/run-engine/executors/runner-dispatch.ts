import { RECEIPT_LATE_MS } from "../../../shared/limits.ts";
import type { RunStart } from "../../../shared/runner-protocol.ts";
import { refuseInheritors } from "../journal/inherit.ts";
import { cliResumer } from "../official-cli/dequeue.ts";
import { countUnmetDemand } from "../queues/demand.ts";
import { dispatch, type AvailableExecutor } from "../queues/dispatch.ts";
import { adoptVersion, beginAttempt, countedAttempts } from "../runs/attempts.ts";
import { logRoomOf } from "../runs/short-log.ts";
import { replacedStreamsOf } from "../runs/streams.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { DEPLOYMENTS, hasPinnedRuns } from "../versions/records.ts";
import { VersionRouter } from "../versions/router.ts";
import { noteUnserved, runsOfGroup } from "../versions/unserved.ts";
import { resume } from "../waits/blocking.ts";
import { wakeEndpoints } from "./endpoints.ts";
import { RUNNERS, type Runner, watchRunner } from "./records.ts";

export function sendStart(tx: Transaction, runner: Runner, run: EngineRun): void {
  const { state, revision: _revision, status: _status, updatedAt: _at, attempts, ...rest } = run;
  const start: RunStart = Object.assign(rest, {
    countedAttempts: countedAttempts(run),
    runsAlone: state.runsAlone,
    logRoom: logRoomOf(tx, run),
    replacedStreams: replacedStreamsOf(tx, run),
  });
  if (state.hasWaits || state.hasSteps) {
    start.journal = { failedAttempt: state.failedAttempt ?? 0, wasWaiting: !attempts?.at(-2)?.error };
  }
  const work = tx.workFor(runner.id);
  (work.start ??= []).push(start);
  if (runner.sendsReceipts) work.serial ??= tx.receipts.nextSerial();
}

/** How many runs each executor holds, waiting ones included. */
function countHeld(tx: Transaction): Map<string, number> {
  tx.runs.write();
  const rows = tx.sql.all<{ executor: string; held: number }>(
    "SELECT executor, count(*) AS held FROM runs INDEXED BY runs_held WHERE executor IS NOT NULL GROUP BY executor",
  );
  return new Map(rows.map(({ executor, held }) => [executor, held]));
}

function executorsOf(
  tx: Transaction,
  router: VersionRouter,
  runners: Runner[],
  refused: EngineRun[],
): AvailableExecutor[] {
  let held: Map<string, number> | undefined;
  return runners.flatMap((runner): AvailableExecutor[] => {
    const { id, offer } = runner;
    const slots = offer?.slots ?? runner.concurrency;
    const executor: AvailableExecutor = {
      id,
      capacity: () => slots,
      serves: (group) => group.executor === id || router.serves(runner, group),
      assign(run, group) {
        watchRunner(tx, runner);
        if (group.executor) return resume(tx, run);
        if (run.stepsFrom && !runner.keepsJournal) return void refused.push(run);
        adoptVersion(tx, run, runner.version);
        beginAttempt(tx, run, runner.keepsJournal);
        sendStart(tx, runner, run);
      },
    };
    if (!offer?.isOnDemand) return [executor];
    // New runs leave room for its waiting ones, which could otherwise be stuck behind a few long runs.
    const capacity = (executing: number): number =>
      executing + slots - ((held ??= countHeld(tx)).get(id) ?? 0);
    return [
      { ...executor, serves: (group) => group.executor === id },
      { ...executor, serves: (group) => router.serves(runner, group), capacity, isFilledFirst: true },
    ];
  });
}

function isAvailable(tx: Transaction, { id, isConnected, isUnresponsive }: Runner): boolean {
  return isConnected && !isUnresponsive && tx.receipts.owedMs(id, tx.now) < RECEIPT_LATE_MS;
}

/** Whether a retired runner holds a run, or is the only one that could serve some. */
function isNeeded(tx: Transaction, router: VersionRouter, runner: Runner): boolean {
  const { id, version } = runner;
  const held = tx.runs.numbers("SELECT number FROM runs INDEXED BY runs_held WHERE executor = ? LIMIT 1", id);
  if (held.length > 0) return true;
  if (router.hasRelief(runner)) return false;
  return (
    !!(runner.isDeployed && tx.documents(DEPLOYMENTS).get(version)?.isCurrent) ||
    hasPinnedRuns(tx, version) ||
    tx.lanes.readyGroups().some((it) => router.targetOf(it) === version && runsOfGroup(tx, it, 1).length > 0)
  );
}

/** Ends every transaction that queued a run or freed a slot. The official CLI dequeues for itself. */
export function dispatchToRunners(tx: Transaction): void {
  const router = new VersionRouter(tx);
  const available = router.runners().filter((runner) => isAvailable(tx, runner));
  const refused: EngineRun[] = [];
  const runners = executorsOf(tx, router, available, refused);
  const open = dispatch(tx, () => [...runners, cliResumer(tx)]).filter((group) => !group.executor);
  refuseInheritors(tx, refused, "a 0.1.0 runner");
  const unserved = open.filter((group) => !runners.some((runner) => runner.serves(group)));
  tx.commit.hasUnservedRuns = open.length > 0;
  if (open.length > 0) {
    wakeEndpoints(tx, (version) => {
      const groups = open.filter((group) => router.targetOf(group) === version);
      if (groups.length === 0) return undefined;
      // Only a pass with a runner clears empty and full lanes away, and runs may be hidden behind those.
      const least = Number(groups.some((group) => unserved.includes(group)));
      return (most) =>
        Math.max(countUnmetDemand(tx, groups, executorsOf(tx, router, available, []), most), least);
    });
  }
  if (unserved.length > 0) noteUnserved(tx, router, unserved);
  for (const runner of available) {
    if (!runner.offer?.isRetired || isNeeded(tx, router, runner)) continue;
    tx.documents(RUNNERS).save(Object.assign(runner, { concurrency: 0 }));
    tx.workFor(runner.id).drained = true;
  }
}
