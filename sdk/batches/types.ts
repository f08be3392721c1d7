import type { BatchCounts, BatchItemError, BatchStatus } from "../../shared/batches.ts";
import type {
  AnyTask,
  TaskIdentifier,
  TaskOutput,
  TaskPayload,
  TaskRunResult,
  TriggerOptions,
} from "../core/task-types.ts";

export type BatchSource<Item> = Iterable<Item> | AsyncIterable<Item> | ReadableStream<Item>;

export interface BatchItem<Input = unknown> {
  payload: Input;
  options?: TriggerOptions;
}

/** For a union of tasks, each id goes with its own task's payload. */
export type BatchByIdItem<T extends AnyTask> = T extends AnyTask
  ? BatchItem<TaskPayload<T>> & { id: TaskIdentifier<T> }
  : never;

export type BatchByTaskItem<T extends AnyTask> = { task: T } & BatchItem<TaskPayload<NoInfer<T>>>;

export interface BatchTriggerOptions {
  /** Gives the same batch for a day. Each item without a key of its own gets one made from this. */
  idempotencyKey?: string | string[];
  /** How long the items' keys last. */
  idempotencyKeyTTL?: string;
  /** Has no effect: a batch's runs are always made in order. */
  triggerSequentially?: boolean;
  /** Called as the server acknowledges items. */
  onProgress?: (progress: UploadProgress) => void;
}

export interface UploadProgress {
  batchId: string;
  uploaded: number;
  total: number;
}

export interface BatchRunHandle<Id extends string = string, Input = unknown, Output = unknown> {
  batchId: string;
  runCount: number;
  /** Lets a browser read this batch, its runs and their streams. */
  publicAccessToken: string;
  isCached: boolean;
  readonly "~types"?: { id: Id; input: Input; output: Output };
}

export type BatchHandleOf<T extends AnyTask> = BatchRunHandle<
  TaskIdentifier<T>,
  TaskPayload<T>,
  TaskOutput<T>
>;

export interface BatchResult<Id extends string = string, Output = unknown> {
  id: string;
  /** One for each item, in order. */
  runs: TaskRunResult<Id, Output>[];
}

export type RunResultOf<T> = T extends AnyTask ? TaskRunResult<TaskIdentifier<T>, TaskOutput<T>> : never;

export interface RetrievedBatch {
  id: string;
  status: BatchStatus;
  runCount: number;
  counts: BatchCounts;
  idempotencyKey?: string;
  createdAt: Date;
  updatedAt: Date;
  /** Run ids in item order. Empty until every item has its run. */
  runs: string[];
  processing: { completedAt?: Date; errors: BatchItemError[] };
}
