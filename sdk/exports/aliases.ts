// Types under the names that code written for `@trigger.dev/sdk` imports.
import type { RealtimeRun, RetrieveRunResult } from "../client/run-types.ts";
import type { AnyTask, RunHandle } from "../core/task-types.ts";
import type { Hooks } from "../tasks/hook-types.ts";

export type { LogLevel } from "../../shared/log-line.ts";
export type { QueueManifest as Queue } from "../../shared/tasks.ts";
export type { RealtimeRun as RunShape, RealtimeRun as TaskRunShape } from "../client/run-types.ts";
export type { ReplayOptions as ReplayRunOptions } from "../client/runs.ts";
export type { ClientOptions as ApiClientConfiguration } from "../core/config.ts";
export type { SchemaTask as TaskWithSchema } from "../tasks/task.ts";
export type { TaskRunPromise } from "../tasks/trigger.ts";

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
