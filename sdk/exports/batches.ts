export type { BatchCounts, BatchItemError, BatchStatus } from "../../shared/batches.ts";
export { BatchTriggerError } from "../batches/errors.ts";
export { batch } from "../batches/index.ts";
export type {
  BatchByIdItem,
  BatchByTaskItem,
  BatchItem,
  BatchResult,
  BatchRunHandle,
  BatchSource,
  BatchTriggerOptions,
  RetrievedBatch,
  UploadProgress,
} from "../batches/types.ts";
