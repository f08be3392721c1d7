/**
 * The engine's side of `shared/runner-protocol.ts`. A runner says hello with the runs that it holds, and is
 * sent what it missed. It then takes runs until it drains or disconnects. A disconnected runner keeps its runs
 * until it has missed too many heartbeats, and is then dismissed.
 */
import { Failure, notFound } from "../../../shared/failure.ts";
import type { EndedWaitPage, JournalWrite } from "../../../shared/journal.ts";
import {
  CONNECTED_RUNNER_MISSES,
  DISCONNECTED_RUNNER_MISSES,
  MAX_RUNNERS,
  RECEIPT_LATE_MS,
  RECEIPT_TIMEOUT_MS,
} from "../../../shared/limits.ts";
import { internalError } from "../../../shared/run.ts";
import type { AttemptRef, AttemptResult, Offer, RunnerMessage } from "../../../shared/runner-protocol.ts";
import type { WaitResultPage } from "../../../shared/waitpoints.ts";
import { applyJournalWrite } from "../journal/writes.ts";
import { activateBuild } from "../queues/builds.ts";
import { Usage } from "../queues/usage.ts";
import { completeAttempt, isWaiting, loseAttempt, returnAttempt } from "../runs/attempts.ts";
import { letGo } from "../runs/finish.ts";
import { setResuming, tellExecutor } from "../runs/holding.ts";
import { requireLiveAttempt } from "../runs/fence.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { admitVersion, noteLeft } from "../versions/presence.ts";
import { detachWaiting, openTargets } from "../waits/blocking.ts";
import { readEndedWaits, readResults } from "../waits/results.ts";
import { noteWoken } from "./endpoints.ts";
import { RUNNER_TIMER, RUNNERS, type Runner, watchRunner } from "./records.ts";
import { sendStart } from "./runner-dispatch.ts";

export type Hello = Extract<RunnerMessage, { type: "hello" }>;

const RUNNER_LOST = internalError("TASK_RUN_CRASHED", "The runner stopped before the attempt finished");
const NOT_BEGUN = internalError("TASK_RUN_CRASHED", "No runner that was sent the run began it");

/** Visits the runner's runs after a number. If they do not fit one transaction, gives the number to go on from. */
function visitRuns(
  tx: Transaction,
  id: string,
  after: number,
  visit: (run: EngineRun) => void,
): number | undefined {
  const numbers = tx.runs.numbers(
    "SELECT number FROM runs INDEXED BY runs_held WHERE executor = ? AND number > ? ORDER BY number",
    id,
    after,
  );
  for (const number of numbers) {
    const run = tx.runs.byNumber(number);
    if (run?.state.executor === id) visit(run);
    if (tx.runs.isFull) return number;
  }
  return undefined;
}

/** A run that keeps a journal may have steps executing beside a wait, until it says that it has nothing to do. */
function canHandBack(run: EngineRun): boolean {
  return isWaiting(run) && !(run.state.keepsJournal && run.status === "EXECUTING");
}

/** Records the runner, but sends it nothing until `reconcileRunner` has finished. */
export function greetRunner(
  tx: Transaction,
  { runnerId: id, name, concurrency, build, protocol, offer, isDeployed, sendsReceipts }: Hello,
): string {
  const runners = tx.documents(RUNNERS);
  const known = runners.get(id);
  if (!known && runners.all().length >= MAX_RUNNERS) {
    throw new Failure(422, `An environment has at most ${MAX_RUNNERS} runners`);
  }
  const wasReinstated = known?.offer?.isRetired === true;
  const version = admitVersion(tx, build, {
    isDeployed,
    isNew: (!known || wasReinstated) && !offer?.isRetired,
  });
  // What it holds it has begun, and the rest is sent again.
  tx.receipts.settle(id);
  const runner: Runner = {
    id,
    name,
    version,
    concurrency,
    offer,
    isDeployed,
    sendsReceipts,
    isConnected: false,
    connectedAt: tx.now,
  };
  if (protocol !== undefined) runner.keepsJournal = true;
  watchRunner(tx, runner);
  if (!known) noteWoken(tx, runner);
  return version;
}

/** Repeats what the runner missed while it was away. Call it until it gives undefined. */
export function reconcileRunner(tx: Transaction, hello: Hello, after = 0): number | undefined {
  const runner = tx.documents(RUNNERS).get(hello.runnerId);
  if (!runner) return undefined;
  const held = new Map(hello.held.map((ref) => [ref.runId, ref.attempt]));
  if (after === 0) {
    const stale = hello.held.filter((ref) => tx.runs.holderOf(ref) !== runner.id);
    if (stale.length > 0) tx.workFor(runner.id).abort = stale;
  }
  const next = visitRuns(tx, runner.id, after, (run) => {
    const isHeld = held.get(run.id) === run.attempt;
    if (run.completedAt !== undefined) return isHeld ? tellExecutor(tx, run, "cancel") : letGo(tx, run);
    if (isHeld ? runner.concurrency === 0 && canHandBack(run) : isWaiting(run)) return detachWaiting(tx, run);
    if (!isHeld) return sendStart(tx, runner, run);
    if (run.status === "EXECUTING" && run.state.hasWaits) tellExecutor(tx, run, "resume");
  });
  if (next !== undefined) return next;
  runner.isConnected = true;
  tx.documents(RUNNERS).save(runner);
  tx.wantsDispatch = true;
  return undefined;
}

export function hearRunner(tx: Transaction, id: string): void {
  const runner = tx.documents(RUNNERS).get(id);
  if (!runner?.misses && !runner?.isUnresponsive) return;
  // A healthy runner's count would otherwise be written twice in each interval.
  if (runner.misses === 1 && !runner.isUnresponsive) return void tx.receipts.heard.add(id);
  if (runner.isUnresponsive) tx.wantsDispatch = true;
  tx.documents(RUNNERS).save(Object.assign(runner, { misses: 0, isUnresponsive: undefined }));
}

export function noteReceipt(tx: Transaction, id: string, serial: number): void {
  if (tx.receipts.owedMs(id, tx.now) >= RECEIPT_LATE_MS) tx.wantsDispatch = true;
  tx.receipts.settle(id, serial);
  hearRunner(tx, id);
}

export function changeOffer(tx: Transaction, id: string, offer: Offer): void {
  const runner = tx.documents(RUNNERS).get(id);
  if (!runner) return;
  const isReinstated = runner.offer?.isRetired && !offer.isRetired && runner.concurrency > 0;
  tx.documents(RUNNERS).save(Object.assign(runner, { offer }));
  if (isReinstated && !runner.isDeployed) activateBuild(tx, runner.version);
  tx.wantsDispatch = true;
}

export function announceVariables(tx: Transaction): void {
  for (const { id } of tx.documents(RUNNERS).all()) tx.workFor(id).variablesChanged = true;
}

/** Applies results from the index `from` on, as many as fit one transaction, and gives the index to go on from. */
export function applyResults(
  tx: Transaction,
  id: string,
  results: AttemptResult[],
  from = 0,
): number | undefined {
  hearRunner(tx, id);
  const acknowledged = (tx.workFor(id).acknowledged ??= []);
  for (const [offset, result] of results.slice(from).entries()) {
    if (tx.runs.isFull) return from + offset;
    const run = tx.runs.find(result.runId);
    if (run?.state.executor === id && run.attempt === result.attempt) completeAttempt(tx, run, result);
    acknowledged.push({ runId: result.runId, attempt: result.attempt });
  }
  return undefined;
}

/** As `applyResults`. A write of an attempt that is not the runner's is dropped, and the attempt with it. */
export function applyJournalWrites(
  tx: Transaction,
  id: string,
  writes: JournalWrite[],
  from = 0,
): number | undefined {
  hearRunner(tx, id);
  const work = tx.workFor(id);
  for (const [offset, write] of writes.slice(from).entries()) {
    if (tx.runs.isFull) return from + offset;
    const { runId, attempt } = write;
    const run = tx.runs.find(runId);
    if (run?.state.executor === id && run.attempt === attempt) {
      (work.stored ??= []).push({ runId, attempt, ...applyJournalWrite(tx, run, write) });
    } else (work.abort ??= []).push({ runId, attempt });
  }
  return undefined;
}

/** Stops new work for the runner, and detaches its waiting runs. Call it until it gives undefined. */
export function drainRunner(tx: Transaction, id: string, after = 0): number | undefined {
  const runner = tx.documents(RUNNERS).get(id);
  if (runner?.concurrency) noteLeft(tx, runner.version, tx.now);
  if (runner) tx.documents(RUNNERS).save(Object.assign(runner, { concurrency: 0 }));
  const next = visitRuns(tx, id, after, (run) => {
    if (canHandBack(run)) detachWaiting(tx, run);
  });
  if (next === undefined) tx.workFor(id).drained = true;
  tx.wantsDispatch = true;
  return next;
}

/** Its runs stay with it for a while, since it will probably reconnect. */
export function disconnectRunner(tx: Transaction, id: string): void {
  const runner = tx.documents(RUNNERS).get(id);
  if (!runner?.isConnected) return;
  Object.assign(runner, { isConnected: false, misses: undefined });
  watchRunner(tx, runner);
  tx.wantsDispatch = true;
}

function takeBack(tx: Transaction, run: EngineRun): void {
  tellExecutor(tx, run, "abort");
  returnAttempt(tx, run, NOT_BEGUN);
}

/** The runner's socket is open, but it has stopped reading. It keeps the runs that it had begun. */
function takeBackUnbegun(tx: Transaction, runner: Runner): void {
  runner.isUnresponsive = true;
  const unbegun = tx.receipts.unbegun(runner.id);
  const next = visitRuns(tx, runner.id, 0, (run) => {
    if (unbegun.get(run.id) === run.attempt) takeBack(tx, run);
  });
  if (next === undefined) tx.receipts.settle(runner.id);
  tx.wantsDispatch = true;
}

function takeMisses(tx: Transaction, { id, misses = 0 }: Runner): number {
  return tx.receipts.heard.delete(id) && misses === 1 ? 0 : misses;
}

/** Waiting runs go on waiting, and the others are retried elsewhere. */
export function dismissRunner(tx: Transaction, id: string): void {
  const runner = tx.documents(RUNNERS).get(id);
  if (!runner) return;
  tx.commit.dismissed.push(id);
  tx.wantsDispatch = true;
  const unbegun = tx.receipts.unbegun(id);
  const next = visitRuns(tx, id, 0, (run) => {
    if (isWaiting(run)) detachWaiting(tx, run);
    else if (unbegun.get(run.id) === run.attempt) takeBack(tx, run);
    else loseAttempt(tx, run, RUNNER_LOST);
  });
  if (next !== undefined) {
    tx.documents(RUNNERS).save(
      Object.assign(runner, { isConnected: false, misses: CONNECTED_RUNNER_MISSES }),
    );
    return tx.timers.set(RUNNER_TIMER, id, tx.now);
  }
  noteLeft(tx, runner.version, tx.now - takeMisses(tx, runner) * tx.settings.RUNNER_HEARTBEAT_INTERVAL);
  tx.receipts.settle(id);
  tx.lanes.removeOfExecutor(id);
  tx.documents(RUNNERS).delete(id);
  tx.timers.clear(RUNNER_TIMER, id);
}

export function checkRunner(tx: Transaction, id: string): void {
  const runner = tx.documents(RUNNERS).get(id);
  if (!runner) return;
  const before = JSON.stringify(runner);
  const misses = takeMisses(tx, runner);
  if (runner.isConnected && tx.receipts.owedMs(id, tx.now) >= RECEIPT_TIMEOUT_MS) takeBackUnbegun(tx, runner);
  const isIdle = runner.isConnected && !runner.isUnresponsive && new Usage(tx).ofExecutor(id) === 0;
  runner.misses = isIdle ? undefined : misses + 1;
  if (JSON.stringify(runner) !== before) tx.documents(RUNNERS).save(runner);
  if (runner.misses === undefined) return;
  if (runner.misses >= (runner.isConnected ? CONNECTED_RUNNER_MISSES : DISCONNECTED_RUNNER_MISSES)) {
    return dismissRunner(tx, id);
  }
  tx.timers.set(RUNNER_TIMER, id, tx.now + tx.settings.RUNNER_HEARTBEAT_INTERVAL);
}

/** Undefined while the run must go on waiting. */
export function getWaitResults(
  tx: Transaction,
  { runId, attempt, target, cursor }: AttemptRef & { target: string; cursor?: string },
): WaitResultPage | undefined {
  const run = requireLiveAttempt(tx, { runId, attempt });
  const { keepsJournal } = run.state;
  if (run.status !== "EXECUTING" && cursor === undefined && !keepsJournal) return undefined;
  const page = readResults(tx, run, target, cursor);
  if (page.results.length === 0) throw notFound("Wait");
  if (run.state.isResuming && !keepsJournal) {
    run.state.isResuming = undefined;
    tx.runs.saveState(run);
  }
  return page;
}

/** Undefined until the run has a slot. */
export function getEndedWaits(
  tx: Transaction,
  { after, ...ref }: AttemptRef & { after?: number },
): EndedWaitPage | undefined {
  const run = requireLiveAttempt(tx, ref);
  if (run.status !== "EXECUTING") return undefined;
  // With waits still open, its runner will say whether it goes back to them.
  if (run.state.isResuming) setResuming(tx, run, openTargets(tx, run, 1).length > 0);
  return readEndedWaits(tx, run, after);
}
