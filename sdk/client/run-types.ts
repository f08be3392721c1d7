import type { RunDetails } from "../../shared/api-objects.ts";
import type { LiveRunFields } from "../../shared/run-row.ts";
import type { AnyTask, RunHandle } from "../core/task-types.ts";

/** Where a run's types can come from. A bare id leaves them unknown. */
export type RunSource = AnyTask | RunHandle | string;

/** A handle is passed as it is. With a task as the type argument, the run's id is passed. */
export type RunReference<Source> = Source extends RunHandle ? Source : string;

type TypesOf<Source> = Source extends { "~types"?: infer Types } ? NonNullable<Types> : unknown;
type InputOf<Source> = TypesOf<Source> extends { input: infer Input } ? Input : unknown;
type OutputOf<Source> = TypesOf<Source> extends { output: infer Output } ? Output : unknown;
type TaskIdOf<Source> = Source extends RunHandle
  ? Source["taskIdentifier"]
  : Source extends AnyTask
    ? Source["id"]
    : string;

export type RetrieveRunResult<Source = string> = RunDetails<InputOf<Source>, OutputOf<Source>>;

/** A run as a subscription shows it. For several tasks, `taskIdentifier` tells the types apart. */
export type RealtimeRun<Source = AnyTask> = Source extends unknown
  ? LiveRunFields & { taskIdentifier: TaskIdOf<Source>; payload: InputOf<Source>; output?: OutputOf<Source> }
  : never;
