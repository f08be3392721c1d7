import { streamLog } from "../stream-log/client.ts";
import { alertFeature } from "./alerts/index.ts";
import { bulkFeature } from "./bulk/index.ts";
import { BATCH_TIMER, countFinishedRun, meetBatchTimer } from "./batches/progress.ts";
import { WAKE_TIMER } from "./executors/endpoints.ts";
import { RUNNER_TIMER } from "./executors/records.ts";
import {
  DISCONNECT_EFFECT,
  disconnectRunners,
  noticeClosedSockets,
  runnerSocket,
  tellRunners,
} from "./executors/runner-sockets.ts";
import { checkRunner } from "./executors/runners.ts";
import { TIDY_TIMER, tidy } from "./history/tidy.ts";
import { ARCHIVE_STEPS_EFFECT, archiveSteps } from "./journal/archive.ts";
import { inheritSteps } from "./journal/inherit.ts";
import { officialCliFeature } from "./official-cli/index.ts";
import { ROUTE_TIMER } from "./queues/builds.ts";
import { DISPATCH_TIMER } from "./queues/dispatch.ts";
import { routeWaitingRuns } from "./queues/enqueue.ts";
import { KEY_OVERRIDE_TIMER, meetKeyOverrideTimer } from "./queues/key-limits.ts";
import { LIMIT_SWEEP_TIMER } from "./queues/limits.ts";
import { KEY_REFILL_TIMER, UNFIT_TIMER } from "./queues/metering.ts";
import { failUnfitRuns } from "./queues/unfit.ts";
import { forgetSingleton } from "./runs/singleton.ts";
import { sweepLimits } from "./queues/unused.ts";
import { CANCEL_CHILDREN_TIMER, cancelChildren } from "./runs/cancel.ts";
import { copyLog, tellAttachedStreams } from "./runs/stream-calls.ts";
import { INHERIT_STEPS_EFFECT } from "./runs/create.ts";
import { COPY_LOG_EFFECT } from "./runs/short-log.ts";
import {
  FENCE_STREAM_EFFECT,
  FINISH_STREAM_EFFECT,
  fenceStreams,
  finishStreams,
  type StreamFence,
} from "./runs/streams.ts";
import { SCHEDULE_TABLES, scheduleFeature } from "./schedules/index.ts";
import { CORE_TABLES, VERSION_2 } from "./schema.ts";
import { SESSION_TABLES, sessionFeature } from "./sessions/index.ts";
import { hubFeature } from "./subscriptions/hub-sockets.ts";
import type { Feature } from "./feature.ts";
import type { Transaction } from "./transaction.ts";
import { versionFeature } from "./versions/index.ts";
import { fetchResults } from "./waits/departed.ts";
import { BATCHES, TOKENS } from "./waits/records.ts";
import { SETTLE_TIMER, settleWaiters } from "./waits/settle.ts";
import { FETCH_RESULTS_EFFECT } from "./waits/targets.ts";
import { meetTokenTimer, TOKEN_TIMER } from "./waits/tokens.ts";

export const SCHEMA_VERSIONS = [
  [CORE_TABLES, SCHEDULE_TABLES, SESSION_TABLES].join("").trim(),
  VERSION_2.trim(),
];

function dispatchAgain(tx: Transaction): void {
  tx.wantsDispatch = true;
}

const runFeature: Feature = {
  timers: {
    [CANCEL_CHILDREN_TIMER]: cancelChildren,
    [DISPATCH_TIMER]: dispatchAgain,
    [KEY_OVERRIDE_TIMER]: meetKeyOverrideTimer,
    [KEY_REFILL_TIMER](tx, key) {
      tx.lanes.unparkKey(key);
      dispatchAgain(tx);
    },
    [UNFIT_TIMER]: failUnfitRuns,
    [LIMIT_SWEEP_TIMER]: sweepLimits,
    [ROUTE_TIMER]: routeWaitingRuns,
    [TIDY_TIMER]: tidy,
  },
  effects: {
    [FINISH_STREAM_EFFECT]: ({ env, environment }, name) => streamLog(env, { environment, name }).finish(),
    [COPY_LOG_EFFECT]: copyLog,
    [FENCE_STREAM_EFFECT]({ env, environment }, id) {
      const { name, ...lowest } = JSON.parse(id) as StreamFence;
      return streamLog(env, { environment, name }).fence(lowest);
    },
  },
  onExecutorReleased: fenceStreams,
  onRunFinished: finishStreams,
  afterCommit: tellAttachedStreams,
};

const singletonFeature: Feature = { onRunFinished: forgetSingleton };

const journalFeature: Feature = {
  effects: { [ARCHIVE_STEPS_EFFECT]: archiveSteps, [INHERIT_STEPS_EFFECT]: inheritSteps },
};

const waitFeature: Feature = {
  collections: [TOKENS],
  effects: { [FETCH_RESULTS_EFFECT]: fetchResults },
  timers: { [SETTLE_TIMER]: settleWaiters, [TOKEN_TIMER]: meetTokenTimer },
};

const batchFeature: Feature = {
  collections: [BATCHES],
  timers: { [BATCH_TIMER]: meetBatchTimer },
  onRunFinished: countFinishedRun,
};

const runnerFeature: Feature = {
  timers: { [RUNNER_TIMER]: checkRunner, [WAKE_TIMER]: dispatchAgain },
  effects: { [DISCONNECT_EFFECT]: async (host) => disconnectRunners(host) },
  socket: runnerSocket,
  onWake: noticeClosedSockets,
  afterCommit: tellRunners,
};

export const FEATURES: readonly Feature[] = [
  runFeature,
  singletonFeature,
  journalFeature,
  waitFeature,
  batchFeature,
  runnerFeature,
  versionFeature,
  officialCliFeature,
  scheduleFeature,
  sessionFeature,
  bulkFeature,
  alertFeature,
  hubFeature,
];
