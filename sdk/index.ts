/** Everything that `tideway/sdk` exports. */
import type { RealtimeRun, RetrieveRunResult } from "./client/run-types.ts";
import type { AnyTask, RunHandle } from "./core/task-types.ts";
import type { Hooks } from "./tasks/hook-types.ts";

export type { ClientOptions } from "./core/client-options.ts";
export { configure } from "./core/config.ts";
export {
  ApiError,
  AuthenticationError,
  BadRequestError,
  ConflictError,
  InternalServerError,
  NotFoundError,
  PermissionDeniedError,
  RateLimitError,
  type RequestOptions,
  UnprocessableEntityError,
} from "./core/http.ts";
export type * from "./core/task-types.ts";

// Tasks
export type { RetryOptions } from "../shared/backoff.ts";
export type { MachineName } from "../shared/machines.ts";
export { defineConfig, type TidewayConfig, type TidewayConfig as TriggerConfig } from "./tasks/config.ts";
export type { Isolation } from "./tasks/isolation.ts";
export type { TaskRunContext, TaskRunContext as Context } from "./tasks/context.ts";
export {
  AbortTaskRunError,
  CompleteTaskWithOutput,
  OutOfMemoryError,
  SubtaskUnwrapError,
  TaskPayloadParsedError,
  WaitpointTimeoutError,
} from "./tasks/errors.ts";
export type { CatchErrorAnswer, CatchErrorParams, HookParams, Hooks } from "./tasks/hook-types.ts";
export { idempotencyKeys } from "./tasks/idempotency-keys.ts";
export { type LocalsKey, locals } from "./tasks/locals.ts";
export { logger } from "./tasks/logger.ts";
export { type MetadataUpdater, metadata } from "./tasks/metadata.ts";
export { type PromptHandle, type PromptOptions, prompts, type ResolvedPrompt } from "./tasks/prompts.ts";
export { type Budget, budget, LimitExhaustedError, type RateLimit, rateLimit } from "./tasks/flow-control.ts";
export { concurrencyLimit, queue } from "./tasks/queues.ts";
export { type FetchRetryOptions, retry } from "./tasks/retry.ts";
export { bindToRun, heartbeats, tags, timeout, usage, waitUntil } from "./tasks/run-helpers.ts";
export { type ScheduledTaskPayload, schedules } from "./tasks/schedules.ts";
export type { StepParams } from "./tasks/current-attempt.ts";
export { type StepOptions, step } from "./tasks/step.ts";
export { SchemaValidationError, type TaskSchema } from "./tasks/schema.ts";
export { type SchemaTask, schemaTask, type Task, type TaskOptions, task } from "./tasks/task.ts";
export { tasks } from "./tasks/tasks.ts";
export { type ToolTask, toolTask } from "./tasks/task.ts";
export { type TokenResult, wait } from "./tasks/wait.ts";

// The API client
export type {
  ConcurrencyLimitItem,
  ConcurrencyLimitKeyItem,
  ListedRun,
  QueueItem,
  Schedule,
  ListedStep,
  TokenItem,
} from "../shared/api-objects.ts";
export type { PublicRunStatus as RunStatus } from "../shared/run.ts";
export { auth, type PublicTokenOptions, type TokenScopes, type TriggerTokenOptions } from "./client/auth.ts";
export { concurrencyLimits } from "./client/concurrency-limits.ts";
export {
  type CreateEnvironmentVariableParams,
  type EnvironmentVariable,
  envvars,
  type ImportEnvironmentVariablesParams,
} from "./client/envvars.ts";
export { queues } from "./client/queues.ts";
export type { RealtimeRun, RetrieveRunResult } from "./client/run-types.ts";
export type {
  AlertDelivery,
  AlertEvent,
  AlertMessage,
  AlertRule,
  AlertRuleOptions,
} from "../shared/alerts.ts";
export type { BulkAction } from "../shared/bulk-actions.ts";
export { alerts } from "./client/alerts.ts";
export type { BulkActionFilter, BulkActionOptions } from "./client/bulk.ts";
export type { ListRunsOptions } from "./client/run-filter.ts";
export { type ListStepsOptions, type ReplayOptions, runs } from "./client/runs.ts";
export type { RunSubscription } from "./client/subscription.ts";
export { TriggerClient } from "./client/trigger-client.ts";

// Batches
export type { BatchCounts, BatchItemError, BatchStatus } from "../shared/batches.ts";
export { BatchTriggerError } from "./batches/errors.ts";
export { batch } from "./batches/index.ts";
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
} from "./batches/types.ts";

// Streams
export { type InferStreamType, type RealtimeDefinedStream, streams } from "./streams/index.ts";
export {
  type InferInputStreamType,
  type InputStreamOnceOptions,
  type InputStreamOnceResult,
  InputStreamTimeoutError,
  type InputStreamWaitOptions,
  type RealtimeDefinedInputStream,
} from "./streams/input.ts";
export type { Withdrawal } from "./streams/given-chunks.ts";
export type { AsyncIterableStream } from "./streams/iterable-stream.ts";
export type {
  AppendStreamOptions,
  PipeStreamOptions,
  PipeStreamResult,
  WriterStreamOptions,
} from "./streams/output.ts";
export type { ReadStreamOptions } from "./streams/read.ts";
export type {
  OpenStreamOptions,
  ReadStandaloneOptions,
  StandaloneStream,
} from "./streams/standalone/handle.ts";
export type { StreamWriteResult } from "./streams/writer.ts";

// Sessions
export { ChatChunkTooLargeError, isChatChunkTooLargeError } from "./sessions/record-writer.ts";
export type {
  ReadSessionOptions,
  SessionChannel,
  SessionHandle,
  SessionInput,
  SessionOutput,
  SessionStreams,
} from "./sessions/handle.ts";
export {
  type ListSessionsOptions,
  type SessionObject,
  type StartedSession,
  type StartSessionOptions,
  sessions,
} from "./sessions/sessions.ts";

// Types under the names that code written for `@trigger.dev/sdk` imports.
export type { LogLevel } from "../shared/log-line.ts";
export type { QueueManifest as Queue } from "../shared/tasks.ts";
export type { RealtimeRun as RunShape, RealtimeRun as TaskRunShape } from "./client/run-types.ts";
export type { ReplayOptions as ReplayRunOptions } from "./client/runs.ts";
export type { ClientOptions as ApiClientConfiguration } from "./core/client-options.ts";
export type { SchemaTask as TaskWithSchema } from "./tasks/task.ts";
export type { TaskRunPromise } from "./tasks/trigger.ts";

export type AnyRunHandle = RunHandle;
export type AnyRealtimeRun = RealtimeRun;
export type AnyRunShape = RealtimeRun;
export type AnyRetrieveRunResult = RetrieveRunResult;
export type TaskFromIdentifier<Tasks extends AnyTask, Id extends Tasks["id"]> = Extract<Tasks, { id: Id }>;

export type AnyOnMiddlewareHookFunction = Hooks["middleware"];
export type AnyOnStartHookFunction = Hooks["onStart"];
export type AnyOnStartAttemptHookFunction = Hooks["onStartAttempt"];
export type AnyOnWaitHookFunction = Hooks["onWait"];
export type AnyOnResumeHookFunction = Hooks["onResume"];
export type AnyOnCancelHookFunction = Hooks["onCancel"];
export type AnyOnCatchErrorHookFunction = Hooks["catchError"];
export type AnyOnSuccessHookFunction = Hooks["onSuccess"];
export type AnyOnFailureHookFunction = Hooks["onFailure"];
export type AnyOnCompleteHookFunction = Hooks["onComplete"];
