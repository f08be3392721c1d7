import type { RetrieveRunResult } from "../client/run-types.ts";
import { runs } from "../client/runs.ts";
import { callingRun } from "../core/config.ts";
import { type RequestOptions, request } from "../core/http.ts";
import { offloadPacket, toPacket } from "../core/packets.ts";
import {
  type ActiveRun,
  activeRun,
  type CallRequest,
  recordedRequest,
  requireActiveRun,
} from "../core/run-context.ts";
import type { RunHandle, TaskRunResult, TriggerOptions } from "../core/task-types.ts";
import { SubtaskUnwrapError } from "./errors.ts";
import { rejectingThrows, taskResultOf, type Unwrappable, unwrappable } from "./results.ts";
import { fromRunError } from "./run-errors.ts";
import { checkedPayload, wireOptions } from "./trigger-options.ts";

export type TaskRunPromise<Id extends string, Output> = Unwrappable<TaskRunResult<Id, Output>, Output>;

export interface SubscribeOptions extends TriggerOptions {
  /** Stops following the run, and cancels it unless `cancelOnAbort` is false. */
  signal?: AbortSignal;
  cancelOnAbort?: boolean;
}

export interface TriggerCall<Options = TriggerOptions> {
  task: string;
  payload: unknown;
  /** The task's schema, when the caller holds the task itself. */
  parse?: (payload: unknown) => unknown;
  options?: Options;
  requestOptions?: RequestOptions;
  /** Made only if a run is created, and no part of what identifies the call in a replay. */
  moreMetadata?: () => Promise<Record<string, unknown>>;
  /** Told of the child run before the wait for it begins. */
  onTriggered?: (runId: string) => void;
}

function recordingOf({ task, payload, options }: TriggerCall): CallRequest & { args: unknown } {
  return {
    kind: `trigger/${task}`,
    label: `The trigger of "${task}"`,
    matching: "arguments",
    args: { payload, options },
  };
}

async function createRun(
  call: TriggerCall,
  parent: ActiveRun | undefined,
  headers: Record<string, string> | undefined,
  blocksParent = false,
): Promise<RunHandle> {
  const { task, requestOptions } = call;
  const payload = await checkedPayload(call.payload, call.parse);
  const packet = await offloadPacket(toPacket(payload), requestOptions);
  const more = await call.moreMetadata?.();
  const given = more ? { ...call.options, metadata: { ...call.options?.metadata, ...more } } : call.options;
  const options = {
    ...(await wireOptions(given, blocksParent)),
    payloadType: packet.type,
    parentRunId: parent?.id,
    resumeParentOnCompletion: blocksParent || undefined,
  };
  const response = await request<{ id: string; isCached?: boolean }>(
    "POST",
    `/api/v1/tasks/${encodeURIComponent(task)}/trigger`,
    { ...requestOptions, headers, json: { payload: packet.data, options } },
  );
  const publicAccessToken = response.headers.get("x-trigger-jwt") ?? "";
  return { ...response.data, taskIdentifier: task, publicAccessToken };
}

export async function triggerRun(call: TriggerCall): Promise<RunHandle> {
  const parent = callingRun(call.requestOptions?.clientConfig);
  return recordedRequest(parent, recordingOf(call), (headers) => createRun(call, parent, headers));
}

function awaitChild(trigger: TriggerCall): Promise<TaskRunResult> {
  const run = requireActiveRun("triggerAndWait");
  const { args, ...recording } = recordingOf(trigger);
  return run.call(recording, async (call) => {
    const { headers, target } = await call.identify(args);
    const id = target ?? (await createRun(trigger, run, headers, true)).id;
    trigger.onTriggered?.(id);
    const [result] = await call.waitFor({ type: "task", runId: id }, id);
    if (!result) throw new Error(`The wait for ${id} ended without a result`);
    return { ...(await taskResultOf(result)), taskIdentifier: trigger.task };
  });
}

/** Its end takes a place among the run's results, though the engine holds no wait for it. */
function pollInOrder(id: string, options: RequestOptions): Promise<RetrieveRunResult> {
  const run = activeRun();
  if (!run) return runs.poll(id, {}, options);
  return run.call({ kind: "subscribe", label: "triggerAndSubscribe", matching: "identity" }, async (call) => {
    await call.identify(id);
    return call.inOrder(runs.poll(id, {}, options));
  });
}

async function followChild({
  options: given = {},
  ...call
}: TriggerCall<SubscribeOptions>): Promise<TaskRunResult> {
  const { signal, cancelOnAbort = true, ...options } = given;
  const { id } = await triggerRun({ ...call, options });
  const run = { id, taskIdentifier: call.task };
  const signals = [signal, activeRun()?.signal].filter((each) => each !== undefined);
  try {
    const ended = await pollInOrder(id, { ...call.requestOptions, signal: AbortSignal.any(signals) });
    if (ended.isSuccess) return { ok: true, ...run, output: ended.output };
    const {
      name = "Error",
      message = `The run ended as ${ended.status}`,
      stackTrace = "",
      causes,
    } = ended.error ?? {};
    return {
      ok: false,
      ...run,
      error: fromRunError({ type: "BUILT_IN_ERROR", name, message, stackTrace, causes }),
    };
  } catch (error) {
    if (signal?.aborted && cancelOnAbort) await runs.cancel(id, call.requestOptions);
    throw error;
  }
}

function withUnwrap(pending: Promise<TaskRunResult>): TaskRunPromise<string, unknown> {
  return unwrappable(pending, (result) => {
    if (!result.ok) throw new SubtaskUnwrapError(result.taskIdentifier, result.id, result.error);
    return result.output;
  });
}

export function triggerRunAndWait(call: TriggerCall): TaskRunPromise<string, unknown> {
  return withUnwrap(rejectingThrows(() => awaitChild(call)));
}

export function triggerRunAndSubscribe(call: TriggerCall<SubscribeOptions>): TaskRunPromise<string, unknown> {
  return withUnwrap(followChild(call));
}
