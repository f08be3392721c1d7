import { useCallback } from "react";
import type {
  AnyTask,
  RunHandle,
  TaskIdentifier,
  TaskOutput,
  TaskPayload,
  TriggerOptions,
} from "../core/task-types.ts";
import { triggerRun } from "../tasks/trigger.ts";
import type { ConnectionOptions } from "./context.ts";
import { useCalls } from "./use-calls.ts";
import {
  type StreamChunks,
  type UseRealtimeRunOptions,
  type UseRealtimeRunResult,
  useRealtimeRun,
  useRealtimeRunWithStreams,
} from "./use-realtime-run.ts";

export interface UseTaskTriggerResult<Task extends AnyTask> {
  /** A failure shows in `error`. */
  submit: (payload: TaskPayload<Task>, options?: TriggerOptions) => void;
  /** The handle of the last run triggered. */
  handle: RunHandle<TaskIdentifier<Task>, TaskPayload<Task>, TaskOutput<Task>> | undefined;
  isLoading: boolean;
  error: Error | undefined;
}

export type UseRealtimeTaskTriggerResult<Task extends AnyTask> = UseTaskTriggerResult<Task> &
  UseRealtimeRunResult<Task>;

/** Triggers a task, given a token from `auth.createTriggerPublicToken`. */
export function useTaskTrigger<Task extends AnyTask = AnyTask>(
  task: TaskIdentifier<Task>,
  options: ConnectionOptions = {},
): UseTaskTriggerResult<Task> {
  const { start, result: handle, isLoading, error } = useCalls<RunHandle>(options);
  const submit = useCallback(
    (payload: unknown, triggerOptions?: TriggerOptions): void =>
      start((clientConfig) =>
        triggerRun({ task, payload, options: triggerOptions, requestOptions: { clientConfig } }),
      ),
    [start, task],
  );
  return { submit, handle, isLoading, error };
}

/** A trigger token cannot read, so the run is followed with the token that came with its handle. */
function readingOptions<Options>(options: Options, handle: RunHandle | undefined): Options {
  return { ...options, accessToken: handle?.publicAccessToken };
}

/** Triggers a task, and keeps its last run up to date. */
export function useRealtimeTaskTrigger<Task extends AnyTask = AnyTask>(
  task: TaskIdentifier<Task>,
  options: UseRealtimeRunOptions<Task> = {},
): UseRealtimeTaskTriggerResult<Task> {
  const trigger = useTaskTrigger<Task>(task, options);
  const live = useRealtimeRun<Task>(trigger.handle?.id, readingOptions(options, trigger.handle));
  return { ...trigger, ...live, error: trigger.error ?? live.error };
}

/** Triggers a task, and keeps its last run and that run's output streams up to date. */
export function useRealtimeTaskTriggerWithStreams<
  Task extends AnyTask = AnyTask,
  Streams = Record<string, unknown>,
>(
  task: TaskIdentifier<Task>,
  options: UseRealtimeRunOptions<Task> = {},
): UseRealtimeTaskTriggerResult<Task> & { streams: StreamChunks<Streams> } {
  const trigger = useTaskTrigger<Task>(task, options);
  const live = useRealtimeRunWithStreams<Task, Streams>(
    trigger.handle?.id,
    readingOptions(options, trigger.handle),
  );
  return { ...trigger, ...live, error: trigger.error ?? live.error };
}
