import type { BuildManifest, QueueManifest, TaskManifest } from "../../shared/tasks.ts";
import { sharedByCopies } from "../core/copies.ts";
import type { AnyTask } from "../core/task-types.ts";
import type { TaskRunContext } from "./context.ts";
import type { HookName, Hooks, InitOutput } from "./hook-types.ts";
import type { Isolation } from "./isolation.ts";

export interface RunParams<Init = InitOutput> {
  ctx: TaskRunContext;
  /** What the `init` hooks returned. */
  init: Init;
  /** Aborts when the run is cancelled or passes its `maxDuration`. */
  signal: AbortSignal;
}

/** What a runner needs to execute a task. */
export interface TaskDefinition {
  manifest: TaskManifest;
  hooks: Partial<Hooks>;
  isolation?: Isolation;
  parse?: (payload: unknown) => unknown;
  run: (payload: unknown, params: RunParams) => unknown;
}

/** Hooks of each kind, in the order of registration. One registered under a used name replaces it. */
export type HookTable = { [Name in HookName]?: Map<unknown, Hooks[Name]> };

export type ConcurrencyLimitManifest = NonNullable<BuildManifest["concurrencyLimits"]>[number];

interface Registry {
  tasks: Map<string, TaskDefinition>;
  /** Ids defined more than once. A web server's hot reload does so harmlessly; a folder of tasks must not. */
  redefined: Set<string>;
  queues: Map<string, QueueManifest>;
  concurrencyLimits: Map<string, ConcurrencyLimitManifest>;
  hooks: HookTable;
}

const DEFINITION = Symbol.for("tideway.definition");

export function registry(): Registry {
  return sharedByCopies<Registry>("registry", () => ({
    tasks: new Map(),
    redefined: new Set(),
    queues: new Map(),
    concurrencyLimits: new Map(),
    hooks: {},
  }));
}

export function registerTask<T extends AnyTask>(task: T, definition: TaskDefinition): T {
  const { tasks, redefined } = registry();
  if (tasks.has(task.id)) redefined.add(task.id);
  tasks.set(task.id, definition);
  return Object.assign(task, { [DEFINITION]: definition });
}

/** The definition behind a value, if the value is a task. */
export function definitionOf(value: unknown): TaskDefinition | undefined {
  return (value as { [DEFINITION]?: TaskDefinition } | null | undefined)?.[DEFINITION];
}

export function addHook<Name extends HookName>(
  table: HookTable,
  kind: Name,
  key: unknown,
  hook: Hooks[Name],
): void {
  const hooks = (table[kind] ?? new Map()) as Map<unknown, Hooks[Name]>;
  Object.assign(table, { [kind]: hooks.set(key, hook) });
}
