import type { TriggerRequest } from "./trigger.ts";

export type BatchStatus = "PENDING" | "PROCESSING" | "COMPLETED" | "PARTIAL_FAILED" | "ABORTED";

export interface ItemError {
  code: "PAYLOAD_TOO_LARGE" | "BATCH_ITEM_COULD_NOT_TRIGGER";
  message: string;
}

/** An accepted item: a request for a run, or what is known of one that was too large to keep. */
export type StoredItem = TriggerRequest | { task: string; error: ItemError };

/** An item that could not be triggered. */
export interface ItemFailure extends ItemError {
  index: number;
  task: string;
  /** Kept so that the item can be sent again. An oversize item has none. */
  request?: TriggerRequest;
}

/** The runs of consecutive items, from `firstIndex` on. */
export interface RunIds {
  firstIndex: number;
  runIds: string[];
}

export interface ItemResults extends RunIds {
  failures: ItemFailure[];
}

/** A batch, as its queue and Postgres both keep it. Times are milliseconds since the epoch. */
export interface Batch {
  id: string;
  /** Rises with every change. */
  revision: number;
  runCount: number;
  /** The first few of the tasks that its creator named. */
  tasks: string[];
  idempotencyKey?: string;
  parentRunId?: string;
  /** Whether the parent waits for it. */
  resumesParent?: boolean;
  traceparent?: string;
  receivedCount: number;
  /** Items that have their run, failed ones included. */
  processedCount: number;
  failedCount: number;
  /** The failed items that can be sent again: all but the oversize ones. */
  resendableCount: number;
  createdAt: number;
  updatedAt: number;
  sealedAt?: number;
  abortedAt?: number;
  /** When the last item got its run. */
  processedAt?: number;
}

/** A batch on its way to Postgres, with the results that it has gained. */
export interface BatchChange {
  batch: Batch;
  results: ItemResults[];
}

/** How far a batch has come. Each count is at most the one before it, `failed` aside. */
export interface BatchCounts {
  /** Items stored. */
  received: number;
  /** Items turned into runs. */
  processed: number;
  /** Runs that have ended, however they ended. */
  finished: number;
  /** Runs that ended without success. */
  failed: number;
  /** Items that could not be triggered. Each has a failed run in its place. */
  itemErrors: number;
}

/** A batch as the API shows it, apart from its run ids. */
export interface BatchSummary {
  id: string;
  status: BatchStatus;
  runCount: number;
  counts: BatchCounts;
  taskIdentifiers: string[];
  idempotencyKey?: string;
  parentRunId?: string;
  createdAt: string;
  updatedAt: string;
  /** When its last run ended. */
  finishedAt?: string;
}

/** An item that could not be triggered, as the API shows it. */
export interface BatchItemError {
  index: number;
  taskIdentifier: string;
  error: string;
  errorCode: string;
}

/** Item indexes from `start` up to, but not including, `end`. */
export interface IndexRange {
  start: number;
  end: number;
}

/** How far a batch's runs have got. The engine keeps this; the batch queue keeps the items. */
export interface BatchProgress {
  id: string;
  revision: number;
  runCount: number;
  createdAt: number;
  /** Items that have a run. */
  created: number;
  /** Of those, the ones whose run has finished or belongs to an earlier trigger. */
  finished: number;
  /** Of those, the ones that did not succeed. */
  failed: number;
  /** When the last run finished, with no item still to come. */
  completedAt?: number;
}

/** The code with which the engine refuses a slice that has overtaken the one before it. */
export const SLICE_TOO_EARLY = "slice_too_early";
