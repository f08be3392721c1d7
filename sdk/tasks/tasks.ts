import { triggerBatch, triggerBatchAndWait } from "../batches/trigger.ts";
import type {
  BatchHandleOf,
  BatchItem,
  BatchResult,
  BatchSource,
  BatchTriggerOptions,
} from "../batches/types.ts";
import type { RequestOptions } from "../core/http.ts";
import type {
  AnyTask,
  RunHandle,
  TaskIdentifier,
  TaskOutput,
  TaskPayload,
  TriggerOptions,
} from "../core/task-types.ts";
import { currentAttempt } from "./current-attempt.ts";
import type { HookName, Hooks } from "./hook-types.ts";
import { addHook, registry } from "./registry.ts";
import {
  type SubscribeOptions,
  type TaskRunPromise,
  triggerRun,
  triggerRunAndSubscribe,
  triggerRunAndWait,
} from "./trigger.ts";

interface HookRegistrar<Name extends HookName> {
  (hook: Hooks[Name]): void;
  /** A later hook with the same name replaces this one. */
  (name: string, hook: Hooks[Name]): void;
}

function registrar<Name extends HookName>(kind: Name): HookRegistrar<Name> {
  return (nameOrHook: string | Hooks[Name], named?: Hooks[Name]) => {
    const hook = typeof nameOrHook === "string" ? named : nameOrHook;
    if (typeof hook !== "function") throw new TypeError(`tasks.${kind} needs a function`);
    // Runs share the process, so a hook that closes over one run's variables must not fire for the others.
    addHook(currentAttempt()?.hooks ?? registry().hooks, kind, nameOrHook, hook);
  };
}

function trigger<T extends AnyTask>(
  id: TaskIdentifier<T>,
  payload: TaskPayload<T>,
  options?: TriggerOptions,
  requestOptions?: RequestOptions,
): Promise<RunHandle<TaskIdentifier<T>, TaskPayload<T>, TaskOutput<T>>> {
  return triggerRun({ task: id, payload, options, requestOptions });
}

function triggerAndWait<T extends AnyTask>(
  id: TaskIdentifier<T>,
  payload: TaskPayload<T>,
  options?: TriggerOptions,
  requestOptions?: RequestOptions,
): TaskRunPromise<TaskIdentifier<T>, TaskOutput<T>> {
  return triggerRunAndWait({ task: id, payload, options, requestOptions });
}

function triggerAndSubscribe<T extends AnyTask>(
  id: TaskIdentifier<T>,
  payload: TaskPayload<T>,
  options?: SubscribeOptions,
  requestOptions?: RequestOptions,
): TaskRunPromise<TaskIdentifier<T>, TaskOutput<T>> {
  return triggerRunAndSubscribe({ task: id, payload, options, requestOptions });
}

function batchTrigger<T extends AnyTask>(
  id: TaskIdentifier<T>,
  items: BatchSource<BatchItem<TaskPayload<T>>>,
  options?: BatchTriggerOptions,
  requestOptions?: RequestOptions,
): Promise<BatchHandleOf<T>> {
  return triggerBatch({ task: id, items, options, requestOptions });
}

function batchTriggerAndWait<T extends AnyTask>(
  id: TaskIdentifier<T>,
  items: BatchSource<BatchItem<TaskPayload<T>>>,
  options?: BatchTriggerOptions,
  requestOptions?: RequestOptions,
): Promise<BatchResult<TaskIdentifier<T>, TaskOutput<T>>> {
  return triggerBatchAndWait({ task: id, items, options, requestOptions });
}

/** Triggers tasks by id, without importing their code, and registers hooks for every task. */
export const tasks = {
  trigger,
  triggerAndWait,
  triggerAndSubscribe,
  batchTrigger,
  batchTriggerAndWait,
  middleware: registrar("middleware"),
  onStart: registrar("onStart"),
  onStartAttempt: registrar("onStartAttempt"),
  onWait: registrar("onWait"),
  onResume: registrar("onResume"),
  onCancel: registrar("onCancel"),
  catchError: registrar("catchError"),
  handleError: registrar("catchError"),
  onSuccess: registrar("onSuccess"),
  onFailure: registrar("onFailure"),
  onComplete: registrar("onComplete"),
};
