import type { RequestOptions } from "../core/http.ts";
import type { AnyTask } from "../core/task-types.ts";
import { listErrors, progress, resendFailed, retrieve } from "./retrieve.ts";
import { type BatchCall, triggerBatch, triggerBatchAndWait } from "./trigger.ts";
import type {
  BatchByIdItem,
  BatchByTaskItem,
  BatchHandleOf,
  BatchResult,
  BatchRunHandle,
  BatchSource,
  BatchTriggerOptions,
  RunResultOf,
} from "./types.ts";

type Options = [options?: BatchTriggerOptions, requestOptions?: RequestOptions];
type ItemsOf<Tasks extends readonly AnyTask[]> = { [K in keyof Tasks]: BatchByTaskItem<Tasks[K]> };

interface BatchApi {
  /** Triggers tasks by id. */
  trigger<T extends AnyTask>(
    items: BatchSource<BatchByIdItem<T>>,
    ...options: Options
  ): Promise<BatchHandleOf<T>>;

  /** Triggers tasks by id, from inside a run, and waits for them all. */
  triggerAndWait<T extends AnyTask>(
    items: BatchSource<BatchByIdItem<T>>,
    ...options: Options
  ): Promise<{ id: string; runs: RunResultOf<T>[] }>;

  /** Triggers the tasks given. */
  triggerByTask<Tasks extends readonly AnyTask[]>(
    items: ItemsOf<Tasks>,
    ...options: Options
  ): Promise<BatchHandleOf<Tasks[number]>>;
  triggerByTask<T extends AnyTask>(
    items: BatchSource<BatchByTaskItem<T>>,
    ...options: Options
  ): Promise<BatchHandleOf<T>>;

  /** Triggers the tasks given, from inside a run, and waits. Each result has its own task's type. */
  triggerByTaskAndWait<Tasks extends readonly AnyTask[]>(
    items: ItemsOf<Tasks>,
    ...options: Options
  ): Promise<{ id: string; runs: { -readonly [K in keyof Tasks]: RunResultOf<Tasks[K]> } }>;
  triggerByTaskAndWait<T extends AnyTask>(
    items: BatchSource<BatchByTaskItem<T>>,
    ...options: Options
  ): Promise<{ id: string; runs: RunResultOf<T>[] }>;

  retrieve: typeof retrieve;
  progress: typeof progress;
  listErrors: typeof listErrors;
  resendFailed: typeof resendFailed;
}

function trigger(items: BatchCall["items"], ...[options, requestOptions]: Options): Promise<BatchRunHandle> {
  return triggerBatch({ items, options, requestOptions });
}

function triggerAndWait(
  items: BatchCall["items"],
  ...[options, requestOptions]: Options
): Promise<BatchResult> {
  return triggerBatchAndWait({ items, options, requestOptions });
}

// The ways of naming a task differ only in their types.
export const batch = {
  trigger,
  triggerAndWait,
  triggerByTask: trigger,
  triggerByTaskAndWait: triggerAndWait,
  retrieve,
  progress,
  listErrors,
  resendFailed,
} as BatchApi;
