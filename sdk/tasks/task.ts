import { MACHINES, type MachineName } from "../../shared/machines.ts";
import type { QueueManifest, TaskManifest } from "../../shared/tasks.ts";
import { triggerBatch, triggerBatchAndWait } from "../batches/trigger.ts";
import type {
  BatchItem,
  BatchResult,
  BatchRunHandle,
  BatchSource,
  BatchTriggerOptions,
} from "../batches/types.ts";
import type { RequestOptions } from "../core/http.ts";
import type { RunHandle, TaskRef, TriggerOptions } from "../core/task-types.ts";
import type { HandleErrorHook, Hooks, InitOutput } from "./hook-types.ts";
import { checkIsolation, type Isolation } from "./isolation.ts";
import { type ConcurrencyOption, declareTaskConcurrency, declareTaskQueue } from "./queues.ts";
import { type RunParams, registerTask, type TaskDefinition } from "./registry.ts";
import { parserFor, type SchemaInput, type SchemaOutput, type TaskSchema } from "./schema.ts";
import {
  type SubscribeOptions,
  type TaskRunPromise,
  triggerRun,
  triggerRunAndSubscribe,
  triggerRunAndWait,
} from "./trigger.ts";
import { type FlowControlOptions, flowControlOf } from "./flow-control.ts";

const DEFAULT_MAX_ATTEMPTS = 3;

type TaskHooks<Payload, Output, Init> = Partial<
  Omit<Hooks<NoInfer<Payload>, NoInfer<Output>, NoInfer<Init>>, "init"> &
    Pick<Hooks<NoInfer<Payload>, unknown, Init>, "init">
>;

export interface TaskOptions<
  Id extends string,
  Payload,
  Output,
  Init extends object | InitOutput = InitOutput,
> extends TaskHooks<Payload, Output, Init>,
    FlowControlOptions {
  /** Unique in the project. */
  id: Id;
  description?: string;
  /** Describes the payload to other code, as the task's `jsonSchema`. Nothing is checked against it. */
  jsonSchema?: object;
  run: (payload: Payload, params: RunParams<NoInfer<Init>>) => Output | Promise<Output>;
  /** Replaces the config's `retries.default`. With neither, a run has one attempt. */
  retry?: TaskManifest["retry"];
  queue?: string | Partial<QueueManifest>;
  concurrency?: ConcurrencyOption;
  /** `process` gives each run a process to itself. With `shared`, runs share one, and its module state. */
  isolation?: Isolation;
  /** Gives each run its own process, with this machine's memory. */
  machine?: MachineName | { preset?: MachineName };
  /** Seconds of execution, over all attempts and waits aside, after which a run is stopped. */
  maxDuration?: number;
  /** A duration or seconds. A run that has not started by then expires. */
  ttl?: string | number;
  /** `schedule` or `agent`, set by the functions that make those kinds of task. */
  triggerSource?: string;
  handleError?: HandleErrorHook<NoInfer<Payload>, NoInfer<Init>>;
}

export interface Task<Id extends string = string, Input = void, Output = unknown, Payload = Input>
  extends TaskRef<Id, Input, Output, Payload> {
  readonly description?: string;
  readonly jsonSchema?: object;
  /** Starts a run and returns at once. */
  trigger(
    payload: Input,
    options?: TriggerOptions,
    requestOptions?: RequestOptions,
  ): Promise<RunHandle<Id, Input, Output>>;
  /** From inside a run: starts a child run and waits for its result, holding no concurrency meanwhile. */
  triggerAndWait(
    payload: Input,
    options?: TriggerOptions,
    requestOptions?: RequestOptions,
  ): TaskRunPromise<Id, Output>;
  /** Starts a run and follows it to its end. A calling run goes on executing, and keeps its concurrency. */
  triggerAndSubscribe(
    payload: Input,
    options?: SubscribeOptions,
    requestOptions?: RequestOptions,
  ): TaskRunPromise<Id, Output>;
  /** Starts a run for each item. */
  batchTrigger(
    items: BatchSource<BatchItem<Input>>,
    options?: BatchTriggerOptions,
    requestOptions?: RequestOptions,
  ): Promise<BatchRunHandle<Id, Input, Output>>;
  /** From inside a run: starts a child run for each item, and waits for all their results. */
  batchTriggerAndWait(
    items: BatchSource<BatchItem<Input>>,
    options?: BatchTriggerOptions,
    requestOptions?: RequestOptions,
  ): Promise<BatchResult<Id, Output>>;
}

export interface SchemaTask<Id extends string, Schema, Output>
  extends Task<Id, SchemaInput<Schema>, Output, SchemaOutput<Schema>> {
  readonly schema: Schema;
}

type AnyOptions = TaskOptions<string, unknown, unknown>;

function machineOf({ id, machine }: AnyOptions): TaskManifest["machine"] {
  const preset = typeof machine === "string" ? machine : machine?.preset;
  if (preset === undefined) return undefined;
  if (Object.hasOwn(MACHINES, preset)) return { preset };
  throw new TypeError(`Task ${id}: machine must be one of ${Object.keys(MACHINES).join(", ")}`);
}

export function catchErrorOf({
  catchError,
  handleError,
}: Pick<AnyOptions, "catchError" | "handleError">): Hooks["catchError"] | undefined {
  return (handleError as Hooks["catchError"] | undefined) ?? catchError;
}

export function withDefaultAttempts(retry: TaskManifest["retry"]): TaskManifest["retry"] {
  return retry && { ...retry, maxAttempts: retry.maxAttempts ?? DEFAULT_MAX_ATTEMPTS };
}

function manifestOf(options: AnyOptions): TaskManifest {
  const { id, description, maxDuration, ttl, triggerSource } = options;
  return {
    id,
    description,
    maxDuration,
    ttl,
    triggerSource,
    retry: withDefaultAttempts(options.retry),
    machine: machineOf(options),
    queue: declareTaskQueue(options.queue),
    concurrency: declareTaskConcurrency(id, options.concurrency),
    ...flowControlOf(id, options),
  };
}

/** What every kind of task is made with. The callers supply the types. */
export function defineTask<T>(
  given: object,
  extra: Pick<TaskDefinition, "parse"> & Pick<TaskManifest, "schedule"> = {},
): T {
  const options = given as AnyOptions;
  const { id, description, run } = options;
  if (typeof id !== "string" || id === "") throw new TypeError("A task needs an id");
  if (typeof run !== "function") throw new TypeError(`Task ${id} needs a run function`);
  const { parse, schedule } = extra;
  const created: Task<string, unknown> = {
    id,
    description,
    jsonSchema: options.jsonSchema,
    trigger: (payload, triggerOptions, requestOptions) =>
      triggerRun({ task: id, payload, parse, options: triggerOptions, requestOptions }),
    triggerAndWait: (payload, triggerOptions, requestOptions) =>
      triggerRunAndWait({ task: id, payload, parse, options: triggerOptions, requestOptions }),
    triggerAndSubscribe: (payload, triggerOptions, requestOptions) =>
      triggerRunAndSubscribe({ task: id, payload, parse, options: triggerOptions, requestOptions }),
    batchTrigger: (items, batchOptions, requestOptions) =>
      triggerBatch({ task: id, items, parse, options: batchOptions, requestOptions }),
    batchTriggerAndWait: (items, batchOptions, requestOptions) =>
      triggerBatchAndWait({ task: id, items, parse, options: batchOptions, requestOptions }),
  };
  const hooks = { ...options, catchError: catchErrorOf(options) };
  const manifest = { ...manifestOf(options), schedule };
  const isolation = checkIsolation(`Task ${id}`, options.isolation);
  return registerTask(created, { manifest, hooks, isolation, parse, run }) as T;
}

/**
 * Defines a task.
 *
 * @example
 * export const hello = task({ id: "hello", run: async (payload: { name: string }) => `Hi ${payload.name}` });
 */
export function task<
  Id extends string,
  Input = void,
  Output = unknown,
  Init extends object | InitOutput = InitOutput,
>(options: TaskOptions<Id, Input, Output, Init>): Task<Id, Input, Output> {
  return defineTask(options);
}

/** Defines a task whose payload is checked when it is triggered, and parsed before each attempt. */
export function schemaTask<
  Id extends string,
  Schema extends TaskSchema | undefined = undefined,
  Output = unknown,
  Init extends object | InitOutput = InitOutput,
>(
  options: TaskOptions<Id, SchemaOutput<Schema>, Output, Init> & { schema?: Schema },
): SchemaTask<Id, Schema, Output> {
  const { schema } = options;
  const created = defineTask<SchemaTask<Id, Schema, Output>>(options, { parse: schema && parserFor(schema) });
  return Object.assign(created, { schema });
}

export interface ToolTask<Id extends string, Schema, Output> extends SchemaTask<Id, Schema, Output> {
  /** A tool for the AI SDK. Each call is a child run, so it must be made from inside a run. */
  readonly tool: {
    description: string;
    inputSchema: Schema;
    /** The name of `inputSchema` before version 5 of the AI SDK. */
    parameters: Schema;
    execute(input: SchemaInput<Schema>): Promise<Output>;
  };
}

/** Defines a task that a model can call as a tool. */
export function toolTask<
  Id extends string,
  Schema extends TaskSchema,
  Output = unknown,
  Init extends object | InitOutput = InitOutput,
>(
  options: TaskOptions<Id, SchemaOutput<Schema>, Output, Init> & { description: string; parameters: Schema },
): ToolTask<Id, Schema, Output> {
  const { description, parameters } = options;
  const created = schemaTask<Id, Schema, Output, Init>({ ...options, schema: parameters });
  const execute = (input: SchemaInput<Schema>): Promise<Output> => created.triggerAndWait(input).unwrap();
  return Object.assign(created, { tool: { description, inputSchema: parameters, parameters, execute } });
}
