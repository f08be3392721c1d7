import { parseDuration, parseTime } from "../../../shared/durations.ts";
import { Failure } from "../../../shared/failure.ts";
import { newRunId } from "../../../shared/ids.ts";
import { MAX_TAGS } from "../../../shared/limits.ts";
import type { Run } from "../../../shared/run.ts";
import type { TriggerOptions, TriggerRequest } from "../../../shared/trigger.ts";
import { findTask, routeWaitingRunsSoon } from "../queues/builds.ts";
import { lendReservations } from "../queues/charges.ts";
import { enqueue, ttlText } from "../queues/enqueue.ts";
import { declareLimit, findLimit, ownName } from "../queues/limits.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { OFFICIAL_CLI } from "./holding.ts";
import { findByIdempotencyKey, rememberIdempotencyKey } from "./idempotency.ts";
import { checkMetadata } from "./metadata.ts";
import { findSingleton, rememberSingleton, replaceSingleton } from "./singleton.ts";

export const INHERIT_STEPS_EFFECT = "inherit-steps";

/** What a run inherits from whatever triggered it. */
export type RunOrigin = Pick<
  Run,
  "batchId" | "scheduleId" | "sessionId" | "replayOf" | "bulkActionIds" | "stepsFrom" | "traceparent"
> & {
  parent?: EngineRun;
  resumesParent?: boolean;
  isFromAlert?: boolean;
  /** Its transaction queues no other run. */
  isAlone?: boolean;
  /** Stands in for the concurrency key, if the task is a singleton. */
  singletonKey?: string;
};

export interface Triggered {
  id: string;
  /** An idempotency key or a singleton led to an earlier run. */
  isCached: boolean;
  /** False also when a debounce led to an earlier run. */
  isNew: boolean;
}

export function checkTagCount(tags: readonly string[] | undefined): void {
  if (tags && tags.length > MAX_TAGS)
    throw new Failure(422, `At most ${MAX_TAGS} tags are allowed, not ${tags.length}`);
}

function check(tx: Transaction, task: string, options: TriggerOptions): void {
  checkTagCount(options.tags);
  if (options.metadata) checkMetadata(tx, options.metadata);
  const { lockToVersion: version, queue, debounce } = options;
  if (version && !findTask(tx, task, version))
    throw new Failure(422, `Version ${version} has no task "${task}"`);
  if (version && queue && queue.concurrencyLimit == null && !findLimit(tx, "queue", queue.name)) {
    throw new Failure(422, `Version ${version} has no queue "${queue.name}"`);
  }
  if (debounce?.maxDelay && (parseDuration(debounce.maxDelay) ?? 0) <= (parseDuration(debounce.delay) ?? 0)) {
    throw new Failure(422, "debounce.maxDelay must be longer than debounce.delay");
  }
}

/** A run of an unknown task waits for a version that has it. A parent would wait with it, most likely on a typo. */
function refuseEndlessWait(tx: Transaction, task: string, { parent, resumesParent }: RunOrigin): void {
  if (!resumesParent || !parent?.version || findTask(tx, task) || findTask(tx, task, parent.version)) return;
  throw new Failure(422, `No version has a task "${task}", so its run cannot be waited for`);
}

/** The parts of a run that a trailing debounce replaces. */
function dataOf({ payload, options = {} }: TriggerRequest): Pick<Run, "payload"> & Partial<Run> {
  return {
    payload,
    metadata: options.metadata,
    tags: options.tags?.length ? options.tags : undefined,
    maxAttempts: options.maxAttempts,
    maxDurationSeconds: options.maxDuration || undefined,
    machine: options.machine,
  };
}

/** A replay names the queue that a run was given by default, which its task may not have or no longer use. */
function choosesQueue({ task, options: { queue } = {} }: TriggerRequest): boolean {
  return queue !== undefined && (queue.name !== ownName(task) || queue.concurrencyLimit != null);
}

/** A trigger may set a queue's limit, which also makes the queue that other runs may be waiting for. */
function declareQueue(tx: Transaction, name: string, perKey: number): void {
  const known = findLimit(tx, "queue", name);
  declareLimit(tx, "queue", name, { ...known?.declared, perKey });
  if (!known) routeWaitingRunsSoon(tx);
}

/** An awaited child stays on its parent's version, if that has its task. The official CLI sees to this itself. */
function inheritedVersion(
  tx: Transaction,
  task: string,
  { parent, resumesParent }: RunOrigin,
): string | undefined {
  if (!resumesParent || !parent?.version || parent.state.executor === OFFICIAL_CLI) return undefined;
  return findTask(tx, task, parent.version) && parent.version;
}

/** Stores a run. The caller must then queue, delay or finish it, or it would never move. */
export function addRun(tx: Transaction, request: TriggerRequest, origin: RunOrigin): EngineRun {
  const { task, options = {} } = request;
  const { parent } = origin;
  const number = tx.runs.nextNumber();
  const version = options.lockToVersion ?? inheritedVersion(tx, task, origin);
  const run: EngineRun = {
    id: newRunId(number, tx.random),
    number,
    revision: 0,
    task,
    status: "PENDING",
    queue: options.queue?.name ?? ownName(task),
    createdAt: tx.now,
    updatedAt: tx.now,
    queuedAt: undefined,
    durationMs: 0,
    attempt: 0,
    version,
    parentId: parent?.id,
    rootId: parent && (parent.rootId ?? parent.id),
    depth: parent && (parent.depth ?? 0) + 1,
    resumesParent: origin.resumesParent,
    batchId: origin.batchId,
    scheduleId: origin.scheduleId,
    sessionId: origin.sessionId,
    replayOf: origin.replayOf,
    bulkActionIds: origin.bulkActionIds,
    stepsFrom: origin.stepsFrom,
    traceparent: origin.traceparent,
    idempotencyKey: options.idempotencyKey || undefined,
    idempotencyKeyOptions: options.idempotencyKeyOptions,
    concurrencyKey: options.concurrencyKey || undefined,
    concurrency: options.concurrency,
    priority: options.priority,
    ttl: ttlText(options.ttl),
    isTest: options.test,
    state: {
      snapshot: 0,
      pin: version,
      isFromAlert: origin.isFromAlert || parent?.state.isFromAlert,
      isVersionLocked: options.lockToVersion ? true : undefined,
      isQueueChosen: choosesQueue(request) || undefined,
    },
    ...dataOf(request),
  };
  tx.runs.add(run);
  if (parent && !parent.state.hasChildren) {
    parent.state.hasChildren = true;
    tx.runs.saveState(parent);
  }
  return run;
}

export function delayUntil(tx: Transaction, run: EngineRun, time: number): void {
  run.status = "DELAYED";
  run.delayUntil = time;
  run.state.dueAt = time;
  tx.runs.save(run);
}

export function startOrDelay(
  tx: Transaction,
  run: EngineRun,
  startAt: number,
  { isAlone }: RunOrigin = {},
): void {
  if (startAt > tx.now) delayUntil(tx, run, startAt);
  else enqueue(tx, run, { isAlone });
}

/** The effect goes on to `startOrDelay`. */
function inheritFirst(tx: Transaction, run: EngineRun, startAt: number): void {
  run.state.inheriting = { count: 0 };
  run.delayUntil = startAt > tx.now ? startAt : undefined;
  tx.effects.add(INHERIT_STEPS_EFFECT, run.id);
}

/** The delayed run that this trigger merges into, if there is one. */
function debounced(tx: Transaction, request: TriggerRequest, startAt: number): EngineRun | undefined {
  const debounce = request.options?.debounce;
  const id = debounce && tx.expiringValues.get<string>(["debounce", request.task, debounce.key]);
  const run = id ? tx.runs.find(id) : undefined;
  if (!debounce || run?.status !== "DELAYED") return undefined;
  if (debounce.maxDelay && startAt > run.createdAt + (parseDuration(debounce.maxDelay) ?? 0))
    return undefined;
  if (debounce.mode === "trailing") Object.assign(run, dataOf(request));
  delayUntil(tx, run, Math.max(run.delayUntil ?? 0, startAt));
  return run;
}

/** Makes a run, or finds the one that the request's keys lead to. A failure comes before any change. */
function findOrCreateRun(tx: Transaction, request: TriggerRequest, origin: RunOrigin): Triggered {
  const { task, options = {} } = request;
  const cached = options.idempotencyKey && findByIdempotencyKey(tx, task, options.idempotencyKey);
  if (cached) return { id: cached, isCached: true, isNew: false };
  check(tx, task, options);
  refuseEndlessWait(tx, task, origin);
  const { queue } = options;
  if (queue?.concurrencyLimit != null) declareQueue(tx, queue.name, queue.concurrencyLimit);

  const delay = options.debounce?.delay ?? options.delay;
  const startAt = (delay && parseTime(delay, tx.now)) || 0;
  let run = debounced(tx, request, startAt);
  const isNew = !run;
  if (!run) {
    // A session cannot share its run with another.
    const singleton = origin.sessionId ? undefined : findTask(tx, task)?.singleton;
    const key = origin.singletonKey ?? options.concurrencyKey ?? "";
    const unfinished = singleton && findSingleton(tx, task, key);
    if (unfinished && singleton === "skip") return { id: unfinished.id, isCached: true, isNew: false };
    run = addRun(
      tx,
      request,
      unfinished ? { ...origin, parent: replaceSingleton(tx, unfinished, origin) } : origin,
    );
    if (singleton) rememberSingleton(tx, run, key);
    if (run.stepsFrom) inheritFirst(tx, run, startAt);
    else startOrDelay(tx, run, startAt, origin);
    rememberIdempotencyKey(tx, run, options.idempotencyKeyTTL);
  }
  if (options.debounce) {
    tx.expiringValues.set(["debounce", task, options.debounce.key], run.id, run.delayUntil ?? tx.now);
  }
  return { id: run.id, isCached: false, isNew };
}

export function createRun(tx: Transaction, request: TriggerRequest, origin: RunOrigin = {}): Triggered {
  const triggered = findOrCreateRun(tx, request, origin);
  if (origin.parent && origin.resumesParent && tx.meteredTasks.size > 0) {
    // An earlier run, or one of a task that is not yet known, may turn out to need any budget.
    const task = triggered.isNew ? findTask(tx, request.task) : undefined;
    if (!task || task.budgets) lendReservations(tx, origin.parent);
  }
  return triggered;
}
