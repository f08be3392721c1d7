/** Everything that can be asked of the engine. Old Workers call new objects during a deploy, so names stay. */
import { alertOperations } from "./alerts/manage.ts";
import { bulkOperations } from "./bulk/manage.ts";
import { addBatchItems } from "./batches/items.ts";
import { abortBatch, getBatchProgress, openBatch } from "./batches/progress.ts";
import { listEndpoints, registerEndpoint, removeEndpoint } from "./executors/endpoints.ts";
import { disconnectRunners } from "./executors/runner-sockets.ts";
import { announceVariables, getEndedWaits, getWaitResults } from "./executors/runners.ts";
import { getJournal, recordCall } from "./journal/entries.ts";
import { listSteps } from "./journal/steps.ts";
import { officialCliOperations } from "./official-cli/index.ts";
import { getCounts, getOverview } from "./overview.ts";
import { listTaskIds, registerBuild } from "./queues/builds.ts";
import { changeLimit, getLimit, listLimits } from "./queues/controls.ts";
import { changeKeyLimit, getKeyLimit } from "./queues/key-limits.ts";
import { cancelRun } from "./runs/cancel.ts";
import { requireUnreplaced } from "./runs/fence.ts";
import { resetIdempotencyKey } from "./runs/idempotency.ts";
import { addTags, getChildren, getRun, getRunOutline, rescheduleRun } from "./runs/manage.ts";
import { updateMetadata } from "./runs/metadata.ts";
import { useOneTimeToken } from "./runs/once.ts";
import { openLog } from "./runs/short-log.ts";
import { attachStream, awaitStream } from "./runs/streams.ts";
import { addUsage } from "./runs/totals.ts";
import { trigger } from "./runs/trigger.ts";
import { scheduleOperations } from "./schedules/index.ts";
import { sessionOperations } from "./sessions/index.ts";
import type { Host } from "./feature.ts";
import { subscriptionCalls } from "./subscriptions/index.ts";
import { versionOperations } from "./versions/index.ts";
import {
  completeToken,
  createToken,
  getOpenWaits,
  getWaitingRuns,
  getToken,
  waitForToken,
  waitUntil,
} from "./waits/tokens.ts";

/** Each runs in one transaction. */
export const OPERATIONS = {
  trigger,
  getRun,
  getRunOutline,
  getChildren,
  cancelRun,
  rescheduleRun,
  addTags,
  addUsage,
  updateMetadata,
  resetIdempotencyKey,
  useOneTimeToken,
  requireUnreplaced,
  recordStep: recordCall,
  getJournal,
  listSteps,
  attachStream,
  awaitStream,
  openLog,

  openBatch,
  addBatchItems,
  abortBatch,
  getBatchProgress,

  createToken,
  getToken,
  completeToken,
  waitForToken,
  waitUntil,
  getWaitResults,
  getEndedWaits,
  getWaitingRuns,
  getOpenWaits,

  registerBuild,
  listTaskIds,
  listLimits,
  getLimit,
  changeLimit,
  getKeyLimit,
  changeKeyLimit,
  registerEndpoint,
  removeEndpoint,
  listEndpoints,
  announceVariables,
  getCounts,
  getOverview,

  ...alertOperations,
  ...bulkOperations,
  ...officialCliOperations,
  ...scheduleOperations,
  ...sessionOperations,
  ...versionOperations,
};

/** These may wait, and may use sockets and bindings. */
export const CALLS = {
  flushed: (host: Host): Promise<number> => host.flushed(),
  disconnectRunners,
  ...subscriptionCalls,
};
