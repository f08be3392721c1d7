"use client";

export type { RealtimeRun } from "../client/run-types.ts";
export { type ConnectionOptions, TriggerAuthContext } from "./context.ts";
export { type UseInputStreamSendResult, useInputStreamSend } from "./use-input-stream-send.ts";
export {
  type UseRealtimeRunOptions,
  type UseRealtimeRunResult,
  useRealtimeRun,
  useRealtimeRunWithStreams,
} from "./use-realtime-run.ts";
export {
  type UseRealtimeRunsOptions,
  type UseRealtimeRunsResult,
  useRealtimeBatch,
  useRealtimeRunsWithTag,
} from "./use-realtime-runs.ts";
export { type UseRunOptions, type UseRunResult, useRun } from "./use-run.ts";
export {
  type UseRealtimeTaskTriggerResult,
  type UseTaskTriggerResult,
  useRealtimeTaskTrigger,
  useRealtimeTaskTriggerWithStreams,
  useTaskTrigger,
} from "./use-task-trigger.ts";
export { type UseStreamOptions, type UseStreamResult, useStream } from "./use-stream.ts";
export { type UseWaitTokenResult, useWaitToken } from "./use-wait-token.ts";
export {
  type StreamPart,
  type UseRealtimeStreamOptions,
  type UseRealtimeStreamResult,
  useRealtimeStream,
} from "./use-realtime-stream.ts";
export type { Withdrawal } from "../streams/given-chunks.ts";
