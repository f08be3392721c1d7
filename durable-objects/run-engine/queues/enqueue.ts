import { parseDuration, SECOND } from "../../../shared/durations.ts";
import { DEV_RUN_TTL, MAX_ROWS_PER_TRANSACTION } from "../../../shared/limits.ts";
import type { TaskManifest } from "../../../shared/tasks.ts";
import type { LaneGroup } from "../store/lanes.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { findTask, ROUTE_TIMER } from "./builds.ts";
import { findLimit, noteLimitsUsed, ownName, queueOfTask } from "./limits.ts";
import { limitIdsOf } from "./usage.ts";

export function ttlText(ttl: string | number | undefined): string | undefined {
  return typeof ttl === "number" ? `${Math.ceil(ttl)}s` : ttl;
}

export function taskOfRun(tx: Transaction, run: EngineRun): TaskManifest | undefined {
  return (run.version ? findTask(tx, run.task, run.version) : undefined) ?? findTask(tx, run.task);
}

export function laneGroupOf(tx: Transaction, run: EngineRun, task: TaskManifest | undefined): LaneGroup {
  const named = run.concurrency ?? task?.concurrency?.limits ?? [];
  const limits = [...new Set(task?.concurrency?.inline ? [ownName(run.task), ...named] : named)];
  const isMeteredResume = run.status === "WAITING_TO_RESUME" && tx.meteredTasks.has(run.task);
  return {
    task: run.task,
    queue: run.queue,
    limits: limits.length > 0 ? limits : undefined,
    version: run.state.isVersionLocked && !run.state.executor ? run.version : undefined,
    pin: run.state.isVersionLocked || run.state.executor ? undefined : run.state.pin,
    executor: run.state.executor,
    resumes: isMeteredResume ? (run.state.hasLent ? "unreserved" : "reserved") : undefined,
    source: run.state.isFromAlert ? "alert" : run.bulkActionIds && "bulk",
  };
}

function isDeclared(tx: Transaction, group: LaneGroup): boolean {
  return (
    !!findLimit(tx, "queue", group.queue) &&
    (group.limits ?? []).every((name) => findLimit(tx, "limit", name))
  );
}

/** Puts a run that has never started in its lane, or aside until a build declares what it needs. */
function route(tx: Transaction, run: EngineRun, isAlone = false): void {
  const task = taskOfRun(tx, run);
  if (task && !run.state.isQueueChosen) run.queue = queueOfTask(task);
  const group = laneGroupOf(tx, run, task);
  noteLimitsUsed(tx, limitIdsOf(group));
  if (task && isDeclared(tx, group)) {
    run.status = "PENDING";
    if (isAlone && !tx.arrival) tx.arrival = { run, group };
    else run.state.lane = tx.lanes.open(run.concurrencyKey ?? "", group);
    tx.wantsDispatch = true;
  } else {
    run.status = "PENDING_VERSION";
    run.state.lane = tx.lanes.openUnrouted(group);
  }
  // A run under a rate limit or budget is meant to queue, for however long.
  const defaultTtl =
    tx.environment.type === "DEVELOPMENT" && !task?.rateLimits && !task?.budgets ? DEV_RUN_TTL : undefined;
  if (task) run.ttl ??= ttlText(task.ttl) ?? defaultTtl;
  const ttl = run.ttl ?? defaultTtl;
  const ttlMs = ttl && parseDuration(ttl);
  run.state.dueAt = ttlMs ? (run.queuedAt ?? tx.now) + ttlMs : undefined;
  tx.runs.save(run);
}

function scoreOf(run: EngineRun): number {
  return (run.queuedAt ?? run.createdAt) - (run.priority ?? 0) * SECOND;
}

export function enqueue(tx: Transaction, run: EngineRun, { isAlone = false } = {}): void {
  run.queuedAt = tx.now;
  run.state.score = scoreOf(run);
  route(tx, run, isAlone);
}

/** For a run that has never begun. Its place and its ttl count from when it was first queued. */
export function enqueueInPlace(tx: Transaction, run: EngineRun): void {
  run.state.score = scoreOf(run);
  route(tx, run);
}

/** Queues a run for its next attempt, or to resume on its executor. It keeps its old place in the order. */
export function requeue(tx: Transaction, run: EngineRun): void {
  run.state.requeuedAt = tx.now;
  run.state.score = scoreOf(run);
  run.state.lane = tx.lanes.open(run.concurrencyKey ?? "", laneGroupOf(tx, run, taskOfRun(tx, run)));
  tx.wantsDispatch = true;
  tx.runs.saveState(run);
}

export function leaveLane(run: EngineRun): void {
  run.state.lane = undefined;
  run.state.score = undefined;
}

/** The runs of an unrouted lane all lack the same thing, so its first shows whether they can move. */
export function routeWaitingRuns(tx: Transaction, afterLane: string): void {
  let done = Number(afterLane);
  let room = MAX_ROWS_PER_TRANSACTION;
  for (const lane of tx.lanes.unroutedAfter(done, MAX_ROWS_PER_TRANSACTION)) {
    const numbers = tx.runs.numbers(
      "SELECT number FROM runs WHERE lane = ? ORDER BY score LIMIT ?",
      lane.id,
      room,
    );
    if (numbers.length === 0) tx.lanes.remove(lane);
    for (const number of numbers) {
      const run = tx.runs.byNumber(number);
      if (run) route(tx, run);
      if (run?.status === "PENDING_VERSION") break;
      if (--room === 0 || tx.runs.isFull) return tx.timers.set(ROUTE_TIMER, String(done), tx.now);
    }
    done = lane.id;
  }
  if (tx.lanes.unroutedAfter(done, 1).length > 0) tx.timers.set(ROUTE_TIMER, String(done), tx.now);
}
