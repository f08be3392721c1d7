import { callingRun } from "../core/config.ts";
import type { RequestOptions } from "../core/http.ts";
import { activeRun, requireActiveRun } from "../core/run-context.ts";
import type { AnyTask, TaskRunResult } from "../core/task-types.ts";
import { definitionOf } from "../tasks/registry.ts";
import { taskResultOf } from "../tasks/results.ts";
import { type BatchLines, type ItemCall, serializeItems } from "./lines.ts";
import { type SendOptions, sendBatch } from "./send.ts";
import type { BatchItem, BatchResult, BatchRunHandle, BatchSource, BatchTriggerOptions } from "./types.ts";

type AnyItem = BatchItem & { id?: string; task?: AnyTask };

export interface BatchCall {
  /** The task of every item. Without it, each item names its own, by `id` or as `task`. */
  task?: string;
  /** The task's schema, when the caller holds the task itself. */
  parse?: (payload: unknown) => unknown;
  items: BatchSource<AnyItem>;
  options?: BatchTriggerOptions;
  requestOptions?: RequestOptions;
}

/** Large outputs are downloaded, this many at a time. */
const RESULTS_AT_ONCE = 16;

function itemCall(call: BatchCall, item: AnyItem): ItemCall {
  const task = call.task ?? item.task?.id ?? item.id;
  if (task === undefined) throw new TypeError("Each item of this batch must name its task");
  const parse = call.parse ?? definitionOf(item.task)?.parse;
  return { task, parse, payload: item.payload, options: item.options };
}

async function prepare(call: BatchCall, waits: boolean): Promise<[BatchLines, SendOptions]> {
  const { items, options = {}, requestOptions } = call;
  const run = waits ? activeRun() : callingRun(requestOptions?.clientConfig);
  // Named before the first await, so that parallel batches get the same names when they are replayed.
  const parent = run && { runId: run.id, waits, stepHeader: run.stepHeader(`batch/${call.task ?? ""}`) };
  const lines = await serializeItems(items, (item) => itemCall(call, item), options, requestOptions);
  return [lines, { ...options, parent, requestOptions }];
}

export async function triggerBatch(call: BatchCall): Promise<BatchRunHandle> {
  return sendBatch(...(await prepare(call, false)));
}

export async function triggerBatchAndWait(call: BatchCall): Promise<BatchResult> {
  const run = requireActiveRun("Waiting on a batch");
  const { batchId, runCount } = await sendBatch(...(await prepare(call, true)));
  const results = await run.waitFor({ type: "batch", batchId, runCount }, batchId);
  if (results.length !== runCount) {
    throw new Error(`The wait for ${batchId} ended with ${results.length} of its ${runCount} results`);
  }
  const runs: TaskRunResult[] = [];
  for (let start = 0; start < runCount; start += RESULTS_AT_ONCE) {
    runs.push(...(await Promise.all(results.slice(start, start + RESULTS_AT_ONCE).map(taskResultOf))));
  }
  return { id: batchId, runs };
}
