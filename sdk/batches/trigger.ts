import { callingRun } from "../core/config.ts";
import type { RequestOptions } from "../core/http.ts";
import { type Call, type CallRequest, requireActiveRun } from "../core/run-context.ts";
import type { AnyTask, TaskRunResult } from "../core/task-types.ts";
import { definitionOf } from "../tasks/registry.ts";
import { rejectingThrows, taskResultOf } from "../tasks/results.ts";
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

function serialize(batch: BatchCall, isAwaited = false): Promise<BatchLines> {
  const { items, options = {}, requestOptions } = batch;
  return serializeItems(items, (item) => itemCall(batch, item), { ...options, isAwaited }, requestOptions);
}

function recordingOf({ task }: BatchCall): CallRequest {
  const label = task === undefined ? "A batch" : `The batch of "${task}"`;
  return { kind: `batch/${task ?? ""}`, label, matching: "arguments" };
}

function send(batch: BatchCall, lines: BatchLines, parent?: SendOptions["parent"]): Promise<BatchRunHandle> {
  return sendBatch(lines, { ...batch.options, parent, requestOptions: batch.requestOptions });
}

export async function triggerBatch(batch: BatchCall): Promise<BatchRunHandle> {
  const run = callingRun(batch.requestOptions?.clientConfig);
  if (!run) return send(batch, await serialize(batch));
  return run.call(recordingOf(batch), async (call) => {
    const lines = await serialize(batch);
    const { headers } = await call.identify(lines.lines);
    return send(batch, lines, { runId: run.id, waits: false, headers });
  });
}

async function awaitBatch(batch: BatchCall, runId: string, call: Call): Promise<BatchResult> {
  const lines = await serialize(batch, true);
  const { headers } = await call.identify(lines.lines);
  // A replay asks again, since it may have an upload to finish, and the server checks the number of items.
  const { batchId, runCount } = await send(batch, lines, { runId, waits: true, headers });
  const results = await call.waitFor({ type: "batch", batchId, runCount }, batchId);
  if (results.length !== runCount) {
    throw new Error(`The wait for ${batchId} ended with ${results.length} of its ${runCount} results`);
  }
  const runs: TaskRunResult[] = [];
  for (let start = 0; start < runCount; start += RESULTS_AT_ONCE) {
    runs.push(...(await Promise.all(results.slice(start, start + RESULTS_AT_ONCE).map(taskResultOf))));
  }
  return { id: batchId, runs };
}

export function triggerBatchAndWait(batch: BatchCall): Promise<BatchResult> {
  return rejectingThrows(() => {
    const run = requireActiveRun("Waiting on a batch");
    return run.call(recordingOf(batch), (call) => awaitBatch(batch, run.id, call));
  });
}
