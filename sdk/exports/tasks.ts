export type { RetryOptions } from "../../shared/backoff.ts";
export type { MachineName } from "../../shared/machines.ts";
export { defineConfig, type TidewayConfig, type TidewayConfig as TriggerConfig } from "../tasks/config.ts";
export type { TaskRunContext, TaskRunContext as Context } from "../tasks/context.ts";
export {
  AbortTaskRunError,
  CompleteTaskWithOutput,
  OutOfMemoryError,
  SubtaskUnwrapError,
  TaskPayloadParsedError,
  WaitpointTimeoutError,
} from "../tasks/errors.ts";
export type { CatchErrorAnswer, CatchErrorParams, HookParams, Hooks } from "../tasks/hook-types.ts";
export { idempotencyKeys } from "../tasks/idempotency-keys.ts";
export { type LocalsKey, locals } from "../tasks/locals.ts";
export { logger } from "../tasks/logger.ts";
export { type MetadataUpdater, metadata } from "../tasks/metadata.ts";
export { concurrencyLimit, queue } from "../tasks/queues.ts";
export { type FetchRetryOptions, retry } from "../tasks/retry.ts";
export { heartbeats, tags, timeout, usage, waitUntil } from "../tasks/run-helpers.ts";
export { type ScheduledTaskPayload, schedules } from "../tasks/schedules.ts";
export { SchemaValidationError, type TaskSchema } from "../tasks/schema.ts";
export { type SchemaTask, schemaTask, type Task, type TaskOptions, task } from "../tasks/task.ts";
export { tasks } from "../tasks/tasks.ts";
export { type ToolTask, toolTask } from "../tasks/tool-task.ts";
export { type TokenResult, wait } from "../tasks/wait.ts";
